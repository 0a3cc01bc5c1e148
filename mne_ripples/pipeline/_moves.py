"""Find a result's inputs again after the study's folder was moved, renamed or copied."""

import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path, PureWindowsPath

from ..results._ripples import Ripples
from ._job import Job

Parts = list[str]  # of a path, which another operating system may have written

_ENOUGH = 2**20  # bytes; more than any header, so they include samples


def describe_place(job: Job) -> dict[str, object]:
    """Return what a result must keep for :func:`follow_move`."""
    folder = os.path.abspath(job.base.parent)
    return {"folder": folder, "beginning": _beginning(job.recordings[0])}


def follow_move(ripples: Ripples, folder: Path) -> Callable[[str], str]:
    """Return a function that takes a stored path to where that file is now.

    ``folder`` holds the result now. A file that moved along lies as it did relative to it.
    """
    origin, first = ripples.details.get("command", {}), ripples.runs[0].filename or ""
    folder = Path(os.path.abspath(folder))
    roots = (_split(origin["folder"]), folder) if "folder" in origin else _search(first, folder)
    if roots is None:
        return str
    # In a copy, the inputs beside the result outrank the originals. Its recording tells a copy
    # from the folder of another patient whose files have the same names.
    along = _carry(first, *roots)
    whole = "beginning" in origin and _beginning(along) == origin["beginning"]
    whole &= str(along) != first

    def find(text: str) -> str:
        if not os.path.isabs(text) and not PureWindowsPath(text).is_absolute():
            return text
        moved = _carry(text, *roots)
        if not os.path.exists(moved) or (os.path.exists(text) and not whole):
            return text
        return str(moved)

    return find


def _search(recording: str, folder: Path) -> tuple[Parts, Path] | None:
    """For a result that kept no folder, look for the longest end of its recording's path."""
    parts = _split(recording)
    if recording and not os.path.exists(recording):
        for cut in range(1, len(parts)):
            for root in (folder, *folder.parents):
                if os.path.exists(root.joinpath(*parts[cut:])):
                    return parts[:cut], root
    return None


def _carry(path: str, old: Parts, new: Path) -> Path:
    """Return the path that leads from ``new`` as ``path`` does from ``old``."""
    parts, shared = _split(path), 0
    while shared < min(len(parts), len(old)) and parts[shared] == old[shared]:
        shared += 1
    return Path(os.path.normpath(new.joinpath(*[".."] * (len(old) - shared), *parts[shared:])))


def _split(path: str) -> Parts:
    return re.split(r"[/\\]", path)


def _beginning(path: Path) -> str | None:
    """Hash the start of a recording, or of the largest file if it is a folder."""
    try:
        files = sorted(path.rglob("*")) if path.is_dir() else [path]
        with open(max(files, key=lambda file: file.stat().st_size), "rb") as file:
            return hashlib.sha256(file.read(_ENOUGH)).hexdigest()
    except (OSError, ValueError):
        return None
