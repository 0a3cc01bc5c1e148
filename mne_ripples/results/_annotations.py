"""A result as MNE annotations."""

from typing import Any

import mne
import numpy as np
import pandas as pd

from .._checks import check_raw
from .._log import warn
from ..preprocessing._clock import Clock, append_annotations
from ._record import Record

_EXTRAS = ["x", "y", "z", "frequency", "snr", "amplitude"]


def make_annotations(
    ripples: Record, run: int, clock: Clock, channels: list[str] | None = None
) -> mne.Annotations:
    """Annotate one run's accepted events on a clock, naming only the given channels."""
    events = ripples.accepted
    events = events[events["run"] == run].sort_values("sample", kind="stable")
    samples = _distinct(events["sample"].to_numpy(float), clock)
    return clock.to_annotations(
        samples,
        np.minimum(events["n_samples"].to_numpy(), clock.n_times - samples),
        ["ripple"] * len(events),
        ch_names=_ch_names(ripples, events, channels) if ripples._on_channels() else None,
        extras=_extras(events),
    )


def add_annotations(raw: mne.io.BaseRaw, marks: "mne.Annotations | Record") -> mne.io.BaseRaw:
    """Add ripple marks to a recording, in place, and leave its own annotations where they are.

    Prefer this to ``raw.set_annotations(raw.annotations + marks)``, with which MNE shifts the
    existing annotations of a cropped recording that has no measurement date.

    Parameters
    ----------
    raw : mne.io.Raw
        The analysed recording, or the same one before it was filtered or paired.
    marks : mne.Annotations | Ripples
        What :func:`detect` or :func:`find_ripples` returned. Of a result with several runs,
        the marks of the run that ``raw`` is are added.

    Returns
    -------
    raw : mne.io.Raw
        The same object.

    Examples
    --------
    >>> ripples = mne_ripples.find_ripples(raw, fwd)
    >>> mne_ripples.add_annotations(raw, ripples).plot()
    """
    check_raw(raw)
    if isinstance(marks, Record):
        marks = make_annotations(marks, _run_in_time(marks, raw), Clock.of(raw), raw.ch_names)
    elif not isinstance(marks, mne.Annotations):
        raise TypeError(f"marks must be Annotations or Ripples, but is a {type(marks).__name__}.")
    append_annotations(raw, marks)
    return raw


def _run_in_time(ripples: Record, raw: mne.io.BaseRaw) -> int:
    """Find the run that covers the same time as ``raw``, whose data may be processed otherwise."""
    try:
        return ripples.find_run(raw)
    except ValueError:
        clock = Clock.of(raw)
        same = [
            i
            for i, run in enumerate(ripples.runs)
            if not run.clock_mismatch(raw)
            and (run.clock.first_samp, run.clock.meas_date) == (clock.first_samp, clock.meas_date)
        ]
        if len(same) != 1:
            raise
    run = ripples.runs[same[0]]
    if clock.meas_date is None or not run.missing_steps(raw):
        warn(
            f"This recording has the timing of the analysed one, but {run.mismatch(raw)}. "
            "The marks were added: check that it is the same recording."
        )
    return same[0]


def _distinct(samples: np.ndarray, clock: Clock) -> np.ndarray:
    """Part equal onsets by the least that survives FIF's float32 and MNE's microseconds."""
    latest = (abs(clock.first_samp) + clock.n_times) / clock.sfreq
    step = (float(np.spacing(np.float32(latest))) + 4e-6) * clock.sfreq
    ramp = step * np.arange(len(samples))
    parted = np.maximum.accumulate(samples - ramp) + ramp
    return np.where(parted - samples < 1e-3 * step, samples, parted)


def _ch_names(
    ripples: Record, events: pd.DataFrame, channels: list[str] | None
) -> list[tuple[str, ...]]:
    pairs = ripples.accepted_detections[["event", "sensor"]].drop_duplicates()
    if channels is not None:
        pairs = pairs[pairs["sensor"].isin(channels)]
    names, rows = pairs["sensor"].to_numpy(object), pairs.groupby("event").indices
    return [tuple(names[rows.get(event, [])]) for event in events.index]


def _extras(events: pd.DataFrame) -> list[dict[str, Any]]:
    rows = events[[*_EXTRAS, "sensor"]].reset_index().to_dict("records")
    return [{k: v for k, v in row.items() if v not in ("", np.inf) and v == v} for row in rows]
