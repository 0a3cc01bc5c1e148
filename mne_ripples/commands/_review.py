"""``mne_ripples review``."""

import argparse
import shlex

from ..pipeline._reopen import open_runs, reopen
from ..pipeline._settings import from_flags
from ..results._file import read_ripples
from ..results._summary import summarize
from ..viz.qt._review import review as open_window
from ._console import to_stderr


def review(args: argparse.Namespace) -> int:
    """Open the review window, which saves each verdict in the result file."""
    ripples, job = reopen(args.result, args.recordings, from_flags(args))
    raws = open_runs(ripples, job, to_stderr)
    options = {k: getattr(args, k) for k in ("reviewer", "blinded", "max_sensors", "max_events")}
    options["subjects_dir"] = job.settings.subjects_dir
    open_window(ripples, raws, fname=args.result.expanduser(), block=True, **options)
    print(f"Review: {summarize(read_ripples(args.result))['Review']}")
    print(f"To update the report and tables: mne_ripples report {shlex.quote(str(args.result))}")
    return 0
