"""``mne_ripples demo``."""

import argparse
import itertools
from pathlib import Path

import mne

from ..io._atomic import atomic_write
from ..io._tables import write_table
from ..pipeline._checks import check_settings
from ..pipeline._job import Job
from ..pipeline._outputs import check_targets
from ..pipeline._patient import process
from ..pipeline._settings import Settings, from_flags
from ..simulation._match import EventMatch, match_events
from ..simulation._patient import simulate_patient
from ._console import to_stderr
from ._run import print_summary

_DURATION, _SPACING = 90.0, 8.0  # s and mm: enough for a covariance, and quick on a laptop


def demo(args: argparse.Namespace) -> int:
    """Simulate a patient, find the ripples as ``run`` does, and compare them with the truth."""
    folder = (args.out or _default_folder(args.overwrite)).expanduser()
    recording, forward = folder.absolute() / "demo_raw.fif", folder.absolute() / "demo-fwd.fif"
    settings = Settings(fwd=[str(forward)], **from_flags(args))
    job = Job("demo", [recording], folder / "demo-ripples", settings, report=not args.no_report)
    check_settings(settings)
    check_targets(job, args.overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    to_stderr(f"Simulating {_DURATION:g} s of MEG with ripples, spikes, muscle and sensor faults")
    patient = simulate_patient(duration=_DURATION, spacing=_SPACING)
    with atomic_write(recording, args.overwrite) as scratch:
        patient.raw.save(scratch)
    with atomic_write(forward, args.overwrite) as scratch:
        mne.write_forward_solution(scratch, patient.fwd)
    write_table(patient.ripples, folder / "demo_truth.tsv", overwrite=args.overwrite)
    truth = patient.ripples
    del patient
    written = process(job, args.overwrite, to_stderr)
    print(_score(match_events(written.ripples, truth)), end="\n\n")
    print_summary(job, written)
    return 0


def _default_folder(overwrite: bool) -> Path:
    names = itertools.chain(["ripples-demo"], (f"ripples-demo-{i}" for i in itertools.count(2)))
    return next(path for path in map(Path, names) if overwrite or not path.exists())


def _score(match: EventMatch) -> str:
    by_snr = match.truth.groupby("snr")["found"].agg(["sum", "size"])
    return "\n".join(
        [
            "Against the simulated truth",
            f"Found:      {match.n_true} of {len(match.truth)} ripples (recall {match.recall:.2f})",
            "By SNR:     "
            + ", ".join(f"{n}/{of} at {snr:g}" for snr, n, of in by_snr.itertuples()),
            f"False:      {match.n_false} ({match.false_per_min:.2f} a minute)",
            f"Error:      {1e3 * match.location_error:.1f} mm (median)",
        ]
    )
