"""The one place that converts between samples and annotation times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import mne
import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Clock:
    """How a recording's samples, counted from its first, map to annotation times."""

    sfreq: float
    first_samp: int
    n_times: int
    meas_date: datetime | None

    @classmethod
    def of(cls, raw: mne.io.BaseRaw) -> Clock:
        """Return the clock of a recording."""
        info = raw.info
        return cls(float(info["sfreq"]), int(raw.first_samp), int(raw.n_times), info["meas_date"])

    def to_annotations(
        self,
        samples: ArrayLike,
        n_samples: ArrayLike,
        descriptions: str | Sequence[str],
        ch_names: Sequence[Sequence[str]] | None = None,
        extras: list[dict] | None = None,
    ) -> mne.Annotations:
        """Return annotations that ``raw.set_annotations`` puts on these samples."""
        # Without a date, MNE adds first_samp itself when the annotations are set.
        shift = 0 if self.meas_date is None else self.first_samp
        return mne.Annotations(
            (np.asarray(samples, float) + shift) / self.sfreq,
            np.asarray(n_samples, float) / self.sfreq,
            descriptions,
            orig_time=self.meas_date,
            ch_names=ch_names,
            extras=extras,
        )


def annotation_samples(raw: mne.io.BaseRaw) -> tuple[np.ndarray, np.ndarray]:
    """Return the first sample of each of raw's annotations, and the one after its last."""
    onset = raw.annotations.onset - raw.first_time
    edges = np.rint(np.array([onset, onset + raw.annotations.duration]) * raw.info["sfreq"])
    starts, stops = edges.astype(np.int64)
    return starts, stops


def append_annotations(raw: mne.io.BaseRaw, marks: mne.Annotations) -> None:
    """Add marks where ``set_annotations`` would put them, without moving existing ones."""
    date = raw.info["meas_date"]
    if marks.orig_time is None:
        shift = raw.first_time
    elif date is None:
        raise ValueError(
            f"The marks are dated {marks.orig_time}, but raw has no measurement date. "
            "Add them to the recording in which they were found."
        )
    else:
        shift = (marks.orig_time - date).total_seconds()
    if len(marks):
        raw.annotations.append(
            marks.onset + shift,
            marks.duration,
            marks.description,
            marks.ch_names,
            extras=[dict(extra) for extra in marks.extras],
        )
