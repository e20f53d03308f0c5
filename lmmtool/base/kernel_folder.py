"""Where compiled kernels and calendars are kept between runs."""

import getpass
import hashlib
import os
import re
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

_KEPT_FOLDERS = 8  # the most recently used: a few installed releases, or branches, do not evict each other
_KEPT_SECONDS = 24 * 3600  # one used more recently may belong to a run that is still going, so it stays as well
_FOLDER_NAME = re.compile("[0-9a-f]{16}")
# All that this release or an earlier one writes there.
_OWN_FILE = re.compile(r"lock|.*\.(kernel|days|directions|lock|partial|tried|nbi|nbc)")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def source_key(package: Path) -> str:
    """A kernel has constants and helpers from other modules compiled into it, so every source file counts."""
    digest = hashlib.sha256()
    paths = [os.path.join(folder, name) for folder, _, names in os.walk(package) for name in names]
    for path in sorted(path for path in paths if path.endswith(".py")):
        # An editor's lock is a link to nothing.
        with suppress(OSError), open(path, "rb", buffering=0) as file:
            source = file.readall()
            digest.update(f"{path.removeprefix(str(package))} {len(source)} ".encode() + source)
    return digest.hexdigest()[:16]


def prune(root: Path) -> None:
    """Remove the folders of other sources that have fallen out of use. The root may hold a user's own files."""
    with suppress(OSError):
        folders = [path for path in root.iterdir() if _FOLDER_NAME.fullmatch(path.name) and not path.is_symlink()]
        used = {path: path.stat().st_mtime for path in folders if path.is_dir()}
        for folder in sorted(used, key=used.__getitem__, reverse=True)[_KEPT_FOLDERS:]:
            is_idle = used[folder] < time.time() - _KEPT_SECONDS
            if is_idle and all(path.is_dir() or _OWN_FILE.fullmatch(path.name) for path in folder.rglob("*")):
                shutil.rmtree(folder, ignore_errors=True)


@cache
def kernel_folder() -> Path | None:
    """A writable folder named after the package's source."""
    key = source_key(Path(__file__).parents[1])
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
            folder = root / key
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            os.utime(folder)
            prune(root)
            return folder
    return None


def _checksum(path: Path, payload: bytes) -> bytes:
    """It covers the folder's name and the file's, so that a sound file in the wrong place fails too."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + payload).digest()


def read_checked(path: Path) -> bytes | None:
    """None if the file is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return payload if checksum == _checksum(path, payload) else None


def write_checked(path: Path, payload: bytes) -> None:
    partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}.partial")
    # A full disk costs the cache, not the run.
    with suppress(OSError):
        try:
            partial.write_bytes(_checksum(path, payload) + payload)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)
