"""Reading a user's file: bounded in size, in whatever encoding it was saved."""

import codecs
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from lmmtool.base import notes
from lmmtool.base.errors import InputError, nearest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_inputs: ContextVar[list[Path] | None] = ContextVar("inputs", default=None)


@contextmanager
def noting_inputs(known: Sequence[Path] = ()) -> Iterator[None]:
    """Remember the files that are read inside, so that the results can keep clear of them."""
    token = _inputs.set(list(known))
    try:
        yield
    finally:
        _inputs.reset(token)


def inputs() -> list[Path]:
    return list(_inputs.get() or ())


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (FileNotFoundError, NotADirectoryError):
        hint = nearest(path.name, (p.name for p in path.parent.iterdir())) if path.parent.is_dir() else ""
        remedy = hint if hint.startswith("Did") else "Check the path; inside a config it is relative to the config."
        raise InputError(f"the file {path} does not exist. {remedy}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}. Check its name and permissions.") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 10**6} MB. Cut it down to what is needed.")
    if (noted := _inputs.get()) is not None:
        noted.append(path)
    return data


def decode(data: bytes, name: str) -> str:
    """Text with plain newlines. Numbers and keys are ASCII, so a guessed code page can only alter titles and names."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:400].count(0) > len(data[:400]) // 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else data.decode("cp1252", errors="replace")
        notes.warn(
            "not_utf8",
            f"{name} is not UTF-8, and is read as Western European text.",
            "If names look wrong, save it as UTF-8.",
        )
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text file, or is damaged. Save it again as UTF-8 text.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
