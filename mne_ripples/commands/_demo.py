"""``mne_ripples demo``."""

import itertools
from pathlib import Path

import mne

from ..io._atomic import atomic_write
from ..io._tables import write_table
from ..pipeline._checks import check_settings
from ..pipeline._outputs import check_targets
from ..pipeline._patient import process
from ..pipeline._run import conclude, plan_job
from ..pipeline._settings import Settings
from ..pipeline._values import from_keywords
from ..simulation._match import EventMatch, match_events
from ..simulation._patient import simulate_patient
from ._console import to_stderr

_DURATION, _SPACING = 90.0, 8.0  # s and mm: enough for a covariance, and quick on a laptop


def demo(out: Path | None, overwrite: bool, no_report: bool, **flags: object) -> None:
    """Simulate a patient, find the ripples as ``run`` does, and compare them with the truth."""
    folder = (out or _default_folder(overwrite)).expanduser()
    recording, forward = folder / "demo_raw.fif", folder / "demo-fwd.fif"
    settings = Settings(**from_keywords(flags | {"fwd": forward}))
    job = plan_job(recording, folder, settings, report=not no_report)
    check_settings(settings)
    check_targets(job, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    to_stderr(f"Simulating {_DURATION:g} s of MEG with ripples, spikes, muscle and sensor faults")
    patient = simulate_patient(duration=_DURATION, spacing=_SPACING)
    with atomic_write(recording, overwrite) as scratch:
        patient.raw.save(scratch)
    with atomic_write(forward, overwrite) as scratch:
        mne.write_forward_solution(scratch, patient.fwd)
    write_table(patient.ripples, folder / "demo_truth.tsv", overwrite=overwrite)
    truth = patient.ripples
    del patient
    written = process(job, overwrite)
    print(_score(match_events(written.ripples, truth)), end="\n\n")
    conclude(job, written)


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
