"""Let one writer at a time change a file, also from several machines.

Shared drives often ignore the system's own locks, but they all make a folder atomically. So the
lock is a folder beside the file, with one folder inside that is named after the holder. The holder
writes its new file there. Taking the lock from a holder removes that folder, so one that was only
slow, and not dead, can no longer replace the file.
"""

import errno
import os
import random
import shutil
import socket
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ._atomic import cannot_write, copy_access

_PATIENCE = 20.0  # seconds for one holder; a save takes well under one
_PAUSE = 0.01  # seconds between tries, on average
_HOST = f"{zlib.crc32(socket.gethostname().encode()):08x}"


@contextmanager
def locked(path: Path) -> Iterator[Path]:
    """Hold the lock of a file, and yield the folder in which to write its next version."""
    path = path.resolve()
    lock = path.with_name(f".{path.name}.lock")
    own = lock / f"{_HOST}-{os.getpid()}-{uuid.uuid4().hex[:12]}"
    try:
        try:
            _wait_for(own)
        except OSError as error:
            raise cannot_write(path, error) from error
        yield own
    finally:
        _release(own)


def _wait_for(own: Path) -> None:
    since: dict[str, float] = {}  # by our own clock, since another machine's may differ
    pauses = random.SystemRandom()
    while not _try_to_take(own):
        for name in _holders(own.parent) or [""]:
            waited = time.monotonic() - since.setdefault(name, time.monotonic())
            if name and (waited > _PATIENCE or _is_dead(name)):
                _release(own.with_name(name))
            if waited > 2 * _PATIENCE:
                raise TimeoutError(
                    f"Another program left the lock {own.parent}, which could not be removed. "
                    "Have its owner delete that folder"
                )
        with suppress(OSError):
            own.parent.rmdir()  # only if it is empty
            since.clear()
        time.sleep(pauses.uniform(0, 2 * _PAUSE))


def _try_to_take(own: Path) -> bool:
    lock = own.parent
    try:
        lock.mkdir()
    except FileExistsError:
        return False
    try:
        # Whoever may write to the file's folder must be able to clear up after a crash.
        copy_access(lock.parent, lock)
        own.mkdir()
        copy_access(lock.parent, own)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ESTALE, errno.EACCES):
            raise
    # While it was empty, another writer may have removed the lock and made its own.
    if _holders(lock) == [own.name]:
        return True
    _release(own)
    return False


def _holders(lock: Path) -> list[str]:
    try:
        return os.listdir(lock)
    except OSError:
        return []


def _release(holder: Path) -> None:
    shutil.rmtree(holder, ignore_errors=True)
    with suppress(OSError):
        holder.parent.rmdir()


def _is_dead(name: str) -> bool:
    """Tell whether a holder is known to have ended, which spares the wait."""
    host, _, rest = name.partition("-")
    if host == _HOST and os.name == "posix":  # on Windows, os.kill would end the process
        try:
            os.kill(int(rest.partition("-")[0]), 0)
        except (OSError, ValueError) as error:
            return isinstance(error, ProcessLookupError)
    return False
