"""Score marks against the truth."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

_XYZ = ["x", "y", "z"]


@dataclass(frozen=True, repr=False, eq=False)
class EventMatch:
    """How marks compare with the truth. A share of nothing is NaN.

    Attributes
    ----------
    truth : pandas.DataFrame
        The true events, with ``found``, ``mark`` (a row number of ``marks``, or -1) and
        ``error`` (the distance to the mark, in metres).
    marks : pandas.DataFrame
        The marks, with ``true``.
    duration : float
        The seconds of data that were searched, or NaN if not known.
    """

    truth: pd.DataFrame
    marks: pd.DataFrame
    duration: float

    @property
    def n_true(self) -> int:
        """The number of marks on a true event."""
        return int(self.marks["true"].sum())

    @property
    def n_false(self) -> int:
        """The number of other marks."""
        return len(self.marks) - self.n_true

    @property
    def n_missed(self) -> int:
        """The number of true events with no mark."""
        return len(self.truth) - self.n_true

    @property
    def precision(self) -> float:
        """The share of marks that are true."""
        return _share(self.n_true, len(self.marks))

    @property
    def recall(self) -> float:
        """The share of true events that were found."""
        return _share(self.n_true, len(self.truth))

    @property
    def f1(self) -> float:
        """The harmonic mean of precision and recall."""
        return _share(2 * self.n_true, len(self.marks) + len(self.truth))

    @property
    def false_per_min(self) -> float:
        """False marks per minute."""
        return 60 * self.n_false / self.duration

    @property
    def location_error(self) -> float:
        """The median distance from a found event to its mark, in metres."""
        errors = self.truth["error"].dropna()
        return float(errors.median()) if len(errors) else np.nan

    def __repr__(self) -> str:
        text = f"{self.n_true} of {len(self.truth)} found, {self.n_false} false"
        if np.isfinite(self.duration):
            text += f" ({self.false_per_min:.2f} a minute)"
        if np.isfinite(self.location_error):
            text += f", median error {self.location_error * 1e3:.1f} mm"
        return f"<EventMatch | {text}>"


def match_events(
    found: Any,
    truth: Any,
    *,
    raw: mne.io.BaseRaw | None = None,
    duration: float | None = None,
    tolerance: float = 0.02,
) -> EventMatch:
    """Pair marks with true events that they overlap in time, one to one.

    Of all pairings it takes one with the most pairs, and of those the closest in time. A second
    mark on an event counts as false.

    Parameters
    ----------
    found : instance of mne_ripples.Ripples | instance of mne.Annotations | pandas.DataFrame
        The marks. Of a result, the accepted events count. A table has ``onset`` and ``duration``
        in seconds from the first sample, and may have ``x``, ``y``, ``z`` and ``run``.
    truth : instance of mne_ripples.Ripples | instance of mne.Annotations | pandas.DataFrame
        The true events, in any of the same forms.
    raw : instance of mne.io.Raw | None
        The recording. Annotations with an ``orig_time`` need it if it does not start at sample
        0, as after cropping. Without it their onsets are taken as they are.
    duration : float | None
        The seconds searched, for the rate of false marks. By default, that of ``found`` or ``raw``.
    tolerance : float
        The gap in seconds up to which two events still count as overlapping.

    Returns
    -------
    match : instance of EventMatch
        The pairs and the scores.
    """
    if not tolerance >= 0:
        raise ValueError(f"tolerance must be at least 0 s, got {tolerance}.")
    marks, events = as_event_table(found, "found", raw), as_event_table(truth, "truth", raw)
    if duration is None and hasattr(found, "accepted"):
        duration = found.duration
    elif duration is None and raw is not None:
        duration = raw.duration
    if duration is not None and not duration > 0:
        raise ValueError(f"duration must be positive, got {duration}.")
    rows, columns = _pair(events, marks, tolerance)
    mark, error = np.full(len(events), -1), np.full(len(events), np.nan)
    mark[rows] = columns
    here, there = (table.reindex(columns=_XYZ).to_numpy(float) for table in (events, marks))
    error[rows] = np.linalg.norm(here[rows] - there[columns], axis=1)
    return EventMatch(
        events.assign(found=mark >= 0, mark=mark, error=error),
        marks.assign(true=np.isin(np.arange(len(marks)), columns)),
        np.nan if duration is None else float(duration),
    )


def as_event_table(events: Any, name: str, raw: mne.io.BaseRaw | None) -> pd.DataFrame:
    if hasattr(events, "accepted"):
        return events.accepted
    if isinstance(events, mne.Annotations):
        onset = events.onset
        if raw is not None and events.orig_time is not None:
            origin = raw.info["meas_date"] or events.orig_time
            onset = onset + (events.orig_time - origin).total_seconds() - raw.first_time
        elif raw is not None and events is raw.annotations:
            onset = onset - raw.first_time
        extras = pd.DataFrame([dict(extra) for extra in events.extras], index=range(len(events)))
        return extras.assign(onset=onset, duration=events.duration)
    if not isinstance(events, pd.DataFrame):
        raise TypeError(
            f"{name} must be Ripples, Annotations or a DataFrame, got {type(events).__name__}."
        )
    if missing := {"onset", "duration"} - set(events.columns):
        raise ValueError(f"{name} lacks the column {' and '.join(sorted(missing))}, in seconds.")
    times = events[["onset", "duration"]].to_numpy(float)
    if not np.isfinite(times).all() or (times[:, 1] < 0).any():
        raise ValueError(f"{name} has missing times or negative durations. Drop those rows.")
    return events


def _pair(
    events: pd.DataFrame, marks: pd.DataFrame, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    (middle, half, run), (mark_middle, mark_half, mark_run) = _spans(events), _spans(marks)
    rows, columns, costs = [], [], []
    for row in range(len(events)):
        apart = np.abs(mark_middle - middle[row])
        near = np.flatnonzero((apart <= mark_half + half[row] + tolerance) & (mark_run == run[row]))
        # Every event may also stay single, at a cost above that of all distances together.
        rows += [row] * (len(near) + 1)
        columns += [*near, len(marks) + row]
        costs += [*(1 + apart[near] / (1 + apart[near])), 2.0 + len(events)]
    if not rows:
        return np.zeros(0, int), np.zeros(0, int)
    graph = sparse.csr_matrix((costs, (rows, columns)))
    paired_rows, paired_columns = min_weight_full_bipartite_matching(graph)
    real = paired_columns < len(marks)
    return paired_rows[real], paired_columns[real]


def _spans(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    half = table["duration"].to_numpy(float) / 2
    run = table["run"].to_numpy() if "run" in table else np.zeros(len(table), int)
    return table["onset"].to_numpy(float) + half, half, run


def _share(count: int, total: int) -> float:
    return count / total if total else np.nan
