"""Write a file whole or not at all."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._messages import message

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_target(fname: str | os.PathLike, overwrite: bool) -> Path:
    """Return the path to write to, or say why it cannot be written."""
    path = Path(fname).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Pass the name of a file.")
    if path.exists() and not overwrite:
        raise FileExistsError(
            message("{} exists. Pass {overwrite} or choose another name.", path, overwrite=True)
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    return path


@contextmanager
def atomic_write(fname: str | os.PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path that replaces ``fname`` only if the block succeeds."""
    path = check_target(fname, overwrite).resolve()
    folder = None
    try:
        # A folder lets the scratch file keep its name, which MNE's writers check.
        folder = tempfile.mkdtemp(prefix=".partial-", dir=path.parent)
        scratch = Path(folder, path.name)
        yield scratch
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, scratch)
        os.replace(scratch, path)
    except OSError as error:
        if error.errno is None:
            raise
        advice = "Free some space or choose" if error.errno in _FULL else "Choose"
        raise OSError(
            error.errno,
            f"Could not write {path}: {os.strerror(error.errno)}. Any earlier file is intact. "
            f"{advice} another folder",
        ) from error
    finally:
        if folder is not None:
            shutil.rmtree(folder, ignore_errors=True)
