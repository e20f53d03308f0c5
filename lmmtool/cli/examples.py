"""`lmmtool init`: copying the example configs and their market data."""

from pathlib import Path

from lmmtool.base.errors import InputError, listing

_FOLDERS = ("configs", "market_data")


def write_examples(folder: Path) -> int:
    package = Path(__file__).parents[1]
    # A wheel carries them inside the package; in a checkout they lie beside it.
    home = package / "examples" if (package / "examples" / "configs").is_dir() else package.parent
    paths = [
        path
        for name in _FOLDERS
        for path in sorted((home / name).rglob("*"))
        if path.suffix in (".yaml", ".csv", ".md")
    ]
    files = {folder / path.relative_to(home): path.read_bytes() for path in paths}
    try:
        if edited := [path for path, data in files.items() if path.exists() and path.read_bytes() != data]:
            raise InputError(f"these exist and differ from the examples: {listing(edited, 3)}. Choose another folder.")
        for path, data in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}). Choose another folder.") from None
    return len(files)
