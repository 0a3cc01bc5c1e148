"""Know finished work: a note, written last, of the settings and files that it came from."""

import glob
import json
from pathlib import Path
from typing import Literal

from .. import __version__
from ..detectors._registry import inputs_of
from ..io._atomic import atomic_write
from ._job import Job
from ._settings import COMPARISONS, Settings

Stamp = dict[str, object]


def describe_inputs(job: Job) -> Stamp:
    """Describe what the detection depends on, and what only its outputs do."""
    # These change the tables and the report, but not the ripples: a review survives them.
    later = set(COMPARISONS) - inputs_of(job.settings.method)
    settings = job.settings.changed()
    first = Settings(**{name: v for name, v in settings.items() if name not in later})
    second = Settings(**{name: v for name, v in settings.items() if name in later})
    recordings = [file for path in job.recordings for file in _recording_files(path, job.bids)]
    inputs = {
        "detection": _describe(first, recordings) | {"version": __version__},
        "outputs": _describe(second, []) | {"report": job.report},
    }
    return json.loads(json.dumps(inputs, default=repr))


def work_left(job: Job) -> Literal["all", "outputs", "none"]:
    """Tell how much of a job must be done."""
    try:
        stamp, now = json.loads(job.path("inputs.json").read_bytes()), describe_inputs(job)
        if stamp["detection"] != now["detection"] or not job.result.is_file():
            return "all"
        same = stamp["outputs"] == now["outputs"] and stamp["result"] == _signature(job.result)
        whole = all(job.base.with_name(name).is_file() for name in stamp["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return "all"
    return "none" if same and whole else "outputs"


def stamped_files(job: Job) -> list[Path]:
    """Return the outputs of the last time that the job was finished."""
    try:
        return [
            job.base.with_name(n) for n in json.loads(job.path("inputs.json").read_bytes())["files"]
        ]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def write_stamp(job: Job, inputs: Stamp, files: list[Path]) -> None:
    """Record that a job is finished."""
    stamp = inputs | {"result": _signature(job.result), "files": [path.name for path in files]}
    with atomic_write(job.path("inputs.json"), overwrite=True) as scratch:
        scratch.write_text(json.dumps(stamp, indent=1) + "\n", encoding="utf-8")


def _describe(settings: Settings, files: list[Path]) -> Stamp:
    files = files + [Path(path) for name, path in settings.files() if name != "subjects_dir"]
    if settings.electrodes:
        files += Path(settings.electrodes).parent.glob("*coordsystem.json")
    if settings.subject and settings.subjects_dir:
        folder = Path(settings.subjects_dir, settings.subject)
        for pattern in ("bem/*", "mri/*.mgz", "mri/transforms/talairach.xfm"):
            files += folder.glob(pattern)
    return {"settings": settings.changed(), "files": {str(f): _signature(f) for f in files}}


def _recording_files(path: Path, bids: bool) -> list[Path]:
    """List a recording's own file, its other parts, and its sidecars."""
    name = glob.escape(path.stem)
    patterns = [f"{name}.*", f"{name}-[0-9]*.fif", name.replace("split-01", "split-*") + ".*"]
    patterns += ["*.tsv", "*.json"] if bids else []
    others = [file for pattern in patterns for file in path.parent.glob(pattern)]
    return [path, *others, *(path.rglob("*") if path.is_dir() else [])]


def _signature(path: Path) -> list[int] | None:
    """Stand for a file by size and time, since hashing a cohort would take minutes."""
    return [path.stat().st_size, path.stat().st_mtime_ns] if path.is_file() else None
