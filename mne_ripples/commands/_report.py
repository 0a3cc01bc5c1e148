"""``mne_ripples report``."""

import argparse
import dataclasses

from ..anatomy._placement import place
from ..io._atomic import check_target
from ..pipeline._checks import check_choices, check_files, check_folder
from ..pipeline._head import tie_to_anatomy
from ..pipeline._job import Job
from ..pipeline._outputs import (
    Written,
    analyse,
    check_targets,
    warn_of_leftovers,
    write_outputs,
    write_report,
)
from ..pipeline._reopen import open_inputs, reopen
from ..pipeline._settings import Settings, from_flags
from ..results._ripples import Ripples
from ._console import to_stderr


def report(args: argparse.Namespace) -> int:
    """Make a result's report, tables and annotations again, with its verdicts."""
    flags = from_flags(args)
    check_choices(Settings(**flags))
    check_files(Settings(**flags))
    ripples, job = reopen(args.result, args.recordings, flags)
    out = args.out and args.out.expanduser()
    if "subject" in args or "trans" in args:
        _move_to_anatomy(ripples, job)
    if out and out.suffix.lower() == ".html":
        check_target(out, args.overwrite)
        raws, forwards = open_inputs(ripples, job, to_stderr)
        analyses, notes = analyse(ripples, job.settings, raws, forwards)
        write_report(ripples, job, raws, analyses, notes, out)
        print(Written(ripples, [out], analyses.describe()).summary())
        return 0
    check_folder(out or job.base.parent)
    raws, forwards = open_inputs(ripples, job, to_stderr)
    if out:
        job = dataclasses.replace(job, base=out / job.base.name)
        check_targets(job, args.overwrite, result=False)
        out.mkdir(parents=True, exist_ok=True)
    written = write_outputs(ripples, job, raws, forwards)
    warn_of_leftovers(job, written)
    print(written.summary())
    return 0


def _move_to_anatomy(ripples: Ripples, job: Job) -> None:
    """Show this copy of the result on the anatomy that the flags name."""
    anatomy = place(ripples, job.settings.subject, job.settings.subjects_dir, job.settings.trans)
    tie_to_anatomy(ripples, anatomy)
