"""``mne_ripples batch``."""

import argparse

from ..io._outcomes import read_outcomes
from ..pipeline._checks import check_folder, check_settings
from ..pipeline._cohort import plan_jobs
from ..pipeline._index import describe_dataset, write_cohort
from ..pipeline._stamp import work_left
from ..pipeline._worker import run_locally, run_on_dask
from ._console import to_stderr


def batch(args: argparse.Namespace) -> int:
    """Run each patient whose inputs or settings changed, and sum up the cohort."""
    if args.jobs < 1:
        raise ValueError(f"--jobs is {args.jobs}. Pass 1 or more.")
    out, jobs = plan_jobs(args)
    check_folder(out)
    for job in jobs:
        check_settings(job.settings)
    engel = None
    if args.outcomes:
        engel = read_outcomes(args.outcomes, encoding=getattr(args, "encoding", None))
    describe_dataset(out)
    todo = [job for job in jobs if args.overwrite or work_left(job) != "none"]
    to_stderr(f"{len(todo)} to do, {len(jobs) - len(todo)} up to date")
    errors = {}
    if todo:
        where, how = (args.scheduler, run_on_dask) if args.scheduler else (args.jobs, run_locally)
        for number, (job, error) in enumerate(how(todo, args.overwrite, where), 1):
            name = job.base.name.removesuffix("_desc-ripples")
            to_stderr(f"[{number}/{len(todo)}] {name}: {f'failed: {error}' if error else 'done'}")
            if error:
                errors[job.base] = error
    for line in write_cohort(out, jobs, errors, engel):
        print(line)
    print(f"{len(todo) - len(errors)} done, {len(jobs) - len(todo)} skipped, {len(errors)} failed")
    print(f"Open {out / 'index.html'}")
    return 1 if errors else 0
