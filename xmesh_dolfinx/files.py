"""Writes files so that a kill or a full disk leaves them whole."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from dolfinx import jit

PARTIAL = ".partial"


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete and on the disk."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        with open(partial, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Replace a file by UTF-8 text."""
    with replacing(path) as file:
        file.write(text.encode())


def append_text(path: Path, text: str, *, sync: bool = False) -> None:
    """Add all of `text` to a file, or nothing."""
    with open(path, "ab", buffering=0) as file:
        size, data = file.tell(), text.encode()
        try:
            while data:
                data = data[file.write(data) :]
            if sync:
                os.fsync(file.fileno())
        except OSError as error:
            file.truncate(size)
            raise OSError(error.errno, error.strerror, str(path)) from None


def cache_folder() -> Path:
    """Where compiled code is kept."""
    return Path(jit.get_options()["cache_dir"]) / "xmesh-dolfinx"


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Hold the cache alone, and clear away what an interrupted compile left in it.

    FFCx takes a C file with no `.cached` beside it for a compile in progress, and gives up
    after waiting for it. The system releases this lock when its holder dies, so under the lock
    such a file is known to be stale.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
        except OSError:
            pass  # A file system without locks: leave the files of other jobs alone.
        else:
            for source in folder.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink(missing_ok=True)
        yield
