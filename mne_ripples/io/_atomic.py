"""Write a file whole or not at all."""

import errno
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._log import warn
from .._messages import message

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ACCESS_LISTS = ("system.posix_acl_access", "system.nfs4_acl")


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
def atomic_write(
    fname: str | os.PathLike, overwrite: bool = False, *, within: Path | None = None
) -> Iterator[Path]:
    """Yield a scratch path that replaces ``fname`` only if the block succeeds.

    It lies in a new folder, or ``within`` the folder of the file's lock.
    """
    path = check_target(fname, overwrite).resolve()
    folder = None
    try:
        if within is None:
            # A folder lets the scratch file keep its name, which MNE's writers check.
            within = folder = Path(tempfile.mkdtemp(prefix=".partial-", dir=path.parent))
        elif path.exists():
            (within / path.name).touch(0o600)  # others can look into a lock
        scratch = within / path.name
        yield scratch
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        if path.exists() and not copy_access(path, scratch):
            warn(
                f"{path} could not keep its group ({path.stat().st_gid}), so colleagues may be "
                "locked out of it. Ask to join that group, or to have it set on the folder."
            )
        os.replace(scratch, path)
    except OSError as error:
        if error.errno is None:
            raise
        raise cannot_write(path, error) from error
    finally:
        if folder is not None:
            shutil.rmtree(folder, ignore_errors=True)


def cannot_write(path: Path, error: OSError) -> OSError:
    """Return the error again, with the file's name and what to do."""
    if error.errno is None:
        return type(error)(f"Could not write {path}. {error}")
    advice = "Free some space or choose" if error.errno in _FULL else "Choose"
    return OSError(
        error.errno,
        f"Could not write {path}: {os.strerror(error.errno)}. Any earlier file is intact. "
        f"{advice} another folder",
    )


def copy_access(source: Path, target: Path) -> bool:
    """Copy the owner, group, mode and access list as far as allowed; tell if the group is kept."""
    old = source.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):  # only root may do the second
            with suppress(OSError):
                os.chown(target, owner, group)
    with suppress(OSError):  # some shared drives have no modes
        target.chmod(stat.S_IMODE(old.st_mode) & ~stat.S_ISVTX)
    if hasattr(os, "getxattr"):
        for name in _ACCESS_LISTS:
            with suppress(OSError):
                os.setxattr(target, name, os.getxattr(source, name))
    return target.stat().st_gid == old.st_gid
