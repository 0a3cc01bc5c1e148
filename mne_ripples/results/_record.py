"""The data of a result, and which of its events count."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from .._checks import as_list, check_raw
from ._run import Run

if TYPE_CHECKING:
    from ..preprocessing._lead_field import SourceGeometry

VERDICT_COLUMNS = {"event": np.int64, "sensor": str, "reviewer": str, "verdict": bool}


def _no_verdicts() -> pd.DataFrame:
    return pd.DataFrame(columns=list(VERDICT_COLUMNS)).astype(VERDICT_COLUMNS)


@dataclass(repr=False, eq=False, kw_only=True)
class Record:
    """The fields of :class:`mne_ripples.Ripples`, which documents them."""

    events: pd.DataFrame
    detections: pd.DataFrame
    sensors: pd.DataFrame
    runs: list[Run]
    method: str
    parameters: dict[str, Any]
    band: tuple[float, float]
    details: dict[str, Any]
    versions: dict[str, str]
    source_space: SourceGeometry | None = None
    source_positions: np.ndarray | None = None
    verdicts: pd.DataFrame = field(default_factory=_no_verdicts)

    def __len__(self) -> int:
        return int(self._counts().sum())

    @property
    def accepted(self) -> pd.DataFrame:
        """The events that count: by the reviewers where they judged, else by the detector."""
        return self.events[self._counts()]

    @property
    def accepted_detections(self) -> pd.DataFrame:
        """The detections of the accepted events."""
        return self.detections[self.detections["event"].isin(self.events.index[self._counts()])]

    @property
    def consensus(self) -> pd.Series:
        """Each judged event's verdict: true if more than half of its reviewers say so."""
        return (self._reviewer_verdicts().groupby("event").mean() > 0.5).rename("verdict")

    @property
    def duration(self) -> float:
        """Seconds of good data analysed, over all runs."""
        return sum(run.duration for run in self.runs)

    @property
    def rate(self) -> float:
        """Accepted ripples per minute of good data."""
        return 60 * len(self) / self.duration

    def find_run(self, raw: mne.io.BaseRaw) -> int:
        """Find which of the analysed runs a recording is.

        Parameters
        ----------
        raw : mne.io.Raw
            The recording as it was analysed. It may have been saved, read or anonymised since.

        Returns
        -------
        run : int
            An index into ``runs``.

        Raises
        ------
        ValueError
            If its length, sampling rate, channels or data differ from those of every run.
        """
        check_raw(raw)
        reasons = [run.mismatch(raw) for run in self.runs]
        if None in reasons:
            return reasons.index(None)
        nearest = next((i for i, run in enumerate(self.runs) if not run.clock_mismatch(raw)), 0)
        filename = self.runs[nearest].filename
        raise ValueError(
            f"This recording does not belong to the result: {reasons[nearest]}. Pass the recording "
            f"as it was analysed{f' (it came from {filename})' if filename else ''}."
        )

    def _match_runs(
        self, raw: mne.io.BaseRaw | Sequence[mne.io.BaseRaw]
    ) -> dict[int, mne.io.BaseRaw]:
        """Return one recording, or each of several, by its run."""
        raws = as_list(raw)
        runs = {self.find_run(one): one for one in raws}
        if not raws or len(runs) < len(raws):
            raise ValueError(
                f"raw holds {len(raws)} recording(s), of {len(runs)} different run(s). Pass each "
                "once."
            )
        return runs

    def _added(self) -> np.ndarray:
        """Mark the events that a reviewer drew."""
        return np.asarray(self.events.get("added", np.zeros(len(self.events))), dtype=bool)

    def _counts(self) -> np.ndarray:
        counts = (self.events["rejected"] == "").to_numpy(bool, copy=True)
        if len(self.verdicts):
            consensus = self.consensus
            counts[self.events.index.get_indexer(consensus.index)] = consensus.to_numpy()
        return counts

    def _reviewer_verdicts(self) -> pd.Series:
        """Reduce each reviewer's votes to one verdict, indexed by event and reviewer."""
        votes = self.verdicts[self.verdicts["event"].isin(self.events.index)]
        # A vote on the whole event outweighs any number of votes on its sensors.
        weight = np.where(votes["sensor"] == "", len(votes) + 1, 1)
        signed = votes.assign(verdict=np.where(votes["verdict"], weight, -weight))
        return signed.groupby(["event", "reviewer"])["verdict"].sum() > 0

    def _check_run(self, run: int | None) -> int:
        if run is None and len(self.runs) == 1:
            return 0
        if not isinstance(run, int | np.integer) or not 0 <= run < len(self.runs):
            raise ValueError(
                f"This result has {len(self.runs)} run(s), each with its own clock, and run is "
                f"{run!r}. Pass a run from 0 to {len(self.runs) - 1}."
            )
        return int(run)

    def _on_channels(self) -> bool:
        """Tell whether the sensors are the recording's own channels."""
        channels = {name for run in self.runs for name in run.info.ch_names}
        # Electrodes of a virtual implantation may be named like those on the scalp.
        is_virtual = any(run.virtual_sensors is not None for run in self.runs)
        return not is_virtual and channels.issuperset(self.sensors["name"])

    def _seconds(self) -> np.ndarray:
        """Return each sensor's good time, in the runs that had it."""
        names = self.sensors["name"]
        return np.sum([run.duration * ~names.isin(run.unused) for run in self.runs], axis=0)
