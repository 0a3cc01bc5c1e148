"""``mne_ripples run``."""

import argparse
import shlex
from pathlib import Path

from ..pipeline._bids import in_bids
from ..pipeline._job import Job, stem
from ..pipeline._outputs import Written, warn_of_leftovers
from ..pipeline._patient import process
from ..pipeline._settings import Settings, from_flags
from ._console import to_stderr


def run(args: argparse.Namespace) -> int:
    """Find the ripples of one patient."""
    recordings = [path.expanduser().absolute() for path in args.recordings]
    name, folder = stem(recordings[0]), (args.out or Path()).expanduser()
    settings = Settings(**from_flags(args))
    bids = all(in_bids(path) for path in recordings)
    job = Job(name, recordings, folder / f"{name}-ripples", settings, bids, not args.no_report)
    print_summary(job, process(job, args.overwrite, to_stderr))
    return 0


def print_summary(job: Job, written: Written) -> None:
    """Say what was found, where it went, and what to do next."""
    warn_of_leftovers(job, written)
    written.files.insert(0, job.result)
    print(written.summary())
    if len(written.ripples.events):
        print(f"To review: mne_ripples review {shlex.quote(str(job.result))}")
