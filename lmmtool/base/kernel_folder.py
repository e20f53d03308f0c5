"""Where compiled kernels are kept between runs."""

import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def kernel_folder() -> Path | None:
    """A writable folder named after the source of every kernel."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        if b"lmmtool.numerics.jit import" in (source := path.read_bytes()):
            digest.update(source)
    homes: list[Callable[[], Path]] = [
        lambda: Path(os.environ["LMMTOOL_CACHE_DIR"]),
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or os.environ["LOCALAPPDATA"]) / "lmmtool",
        lambda: Path.home() / ".cache" / "lmmtool",
        lambda: Path(tempfile.gettempdir()) / f"lmmtool-{getpass.getuser()}",
    ]
    for home in homes:
        with suppress(KeyError, OSError, RuntimeError):
            root = home()
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code gets executed, so a folder that someone else owns is not used.
            if hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
                continue
            folder = root / digest.hexdigest()[:16]
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None
