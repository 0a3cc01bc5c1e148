"""The one way in: from a Raw and a forward solution to checked stretches of samples."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np
from scipy import linalg

from .._log import logger, progress, warn
from ._band import fit_band
from ._channels import channel_positions, choose_channels, list_names, match_names
from ._clock import Clock, annotation_samples
from ._lead_field import (
    LeadField,
    SourceGeometry,
    check_forward,
    check_geometry,
    match_compensation,
    projection_vectors,
    source_names,
)
from ._samples import SampleReader
from ._spans import SHORTEST_SPAN, in_spans, split_spans, subtract_spans, unannotated_spans
from ._statistics import covariance, find_subspace, measure_noise
from ._survey import survey
from .maxwell._check import check_operator
from .maxwell._operator import read_maxwell_operator

MOST_SFREQ = 50_000.0  # Hz; microelectrode amplifiers stop at about 32 kHz
_SHORTEST = 0.5  # s of good data in all
_FEWEST_CHANNELS = 8  # for a forward solution: a dipole alone has six unknowns


@dataclass(frozen=True)
class Chunk:
    """Samples ``start - margin`` to ``stop + margin`` of one good stretch, ``span``."""

    data: np.ndarray
    start: int
    stop: int
    margin: int
    span: tuple[int, int]


class Recording:
    """The good channels and stretches of a Raw, as every detector reads them.

    A sample is an index into the Raw's data. All data come as float32, divided by ``scale``.
    Members that the manual does not list are internal, and may change.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, preloaded or not. It is not changed.
    fwd : mne.Forward | None
        The forward solution, if virtual sensors are wanted.
    picks : str | list | slice | None
        Channel types, names or indices. One modality is analysed: intracranial EEG if there
        is any, else MEG, else EEG.

    Attributes
    ----------
    info : mne.Info
        The channels in use.
    ch_names : list of str
        Their names.
    sfreq : float
        The sampling rate.
    n_times : int
        The number of samples, good or not.
    modality : str
        ``"meg"``, ``"eeg"`` or ``"ieeg"``.
    ch_positions : ndarray, shape (n_channels, 3)
        In the head frame; NaN where unknown.
    spans : ndarray, shape (n_spans, 2)
        The first sample of each good stretch, and the one after its last.
    scale : ndarray, shape (n_channels,)
        Each channel's high-frequency noise, in SI units.
    """

    def __init__(
        self, raw: mne.io.BaseRaw, fwd: mne.Forward | None = None, *, picks: Any = None
    ) -> None:
        check_raw(raw)
        self.notes: list[str] = []
        self.raw, self.fwd, self.clock = raw, fwd, Clock.of(raw)
        self.sfreq, self.n_times = self.clock.sfreq, self.clock.n_times
        if fwd is not None:
            check_forward(fwd)
        self.modality, rows, self.excluded = choose_channels(raw.info, fwd, picks, self.note)
        self._check_channels(rows)
        self._source = raw
        self.operator = None
        if fwd is not None:
            check_geometry(mne.pick_info(raw.info, rows, verbose="error"), fwd, self.note)
            if self.modality == "meg":
                self._source = match_compensation(raw, fwd, self.note)
                self.operator = read_maxwell_operator(raw.info)
        if self.modality == "meg" and raw.info.get("maxshield"):
            self.note(
                "The recording was made with active shielding, which distorts the fields. Run "
                "mne_ripples.xsss or Maxwell filtering first."
            )
        self._rows = self._leave_out_faults(rows)
        self.info = mne.pick_info(self._source.info, self._rows, verbose="error")
        self.ch_names: list[str] = list(self.info.ch_names)
        self.ch_positions = channel_positions(self.info)
        self.scale = measure_noise(
            self, SampleReader(self._source, self._rows, np.ones(len(self._rows)))
        )
        self._reader = SampleReader(self._source, self._rows, 1 / self.scale)
        self._removed = np.empty((len(self._rows), 0))
        self.source_space = None if fwd is None else SourceGeometry.of(fwd)
        if fwd is not None:
            # Projecting again is exact even if channels were dropped since the first time, and
            # the average reference undoes whatever reference the EEG had.
            patterns = projection_vectors(self.info, self.modality == "eeg") / self.scale[:, None]
            if patterns.size:
                self._removed = linalg.orth(patterns / np.linalg.norm(patterns, axis=0), 1e-5)
            self._check_history()

    @property
    def duration(self) -> float:
        """The good time, in seconds."""
        return float(np.diff(self.spans).sum() / self.sfreq)

    def note(self, text: str, *, quiet: bool = False) -> None:
        """Warn the user, and keep the text with the result.

        Parameters
        ----------
        text : str
            What happened and what to do.
        quiet : bool
            Log the text instead of warning.
        """
        if text not in self.notes:
            self.notes.append(text)
            (logger.info if quiet else warn)(text)

    def fit_band(self, band: Sequence[float]) -> tuple[float, float]:
        """Narrow a band to what the recording's filters let through, or refuse it.

        Parameters
        ----------
        band : tuple of float
            The lower and upper edge, in Hz.

        Returns
        -------
        band : tuple of float
            The usable part.
        """
        return fit_band(band, self.info, self.note)

    def annotated(self, regexp: str) -> np.ndarray:
        """Find annotations by their description.

        Parameters
        ----------
        regexp : str
            Searched for in each description, in any letter case.

        Returns
        -------
        samples : ndarray of int
            The middle of each one that lies in a good stretch.
        """
        hits = [bool(re.search(regexp, text, re.I)) for text in self.raw.annotations.description]
        middles = (np.add(*annotation_samples(self.raw)) // 2)[np.array(hits, bool)]
        return middles[in_spans(middles, self.spans)]

    def read(self, start: int, stop: int, span: Sequence[int] | None = None) -> np.ndarray:
        """Read samples, continued by reflection beyond their good stretch.

        Parameters
        ----------
        start, stop : int
            The first sample, and the one after the last.
        span : tuple of int | None
            The good stretch. By default, the one nearest to the window's middle.

        Returns
        -------
        data : ndarray, shape (n_channels, stop - start)
            The samples, divided by ``scale``.
        """
        start, stop = int(start), int(stop)
        if span is None:
            span = self.span_at((start + stop) // 2)
        first, last = max(start, span[0]), min(stop, span[1])
        if first >= last:
            raise ValueError(f"Samples {start} to {stop} lie outside the time that was analysed.")
        data = self._reader.read(first, last)
        if self._removed.size:
            removed = self._removed.astype(np.float32)
            data -= removed @ (removed.T @ data)
        if (first, last) != (start, stop):
            data = np.pad(
                data, [(0, 0), (first - start, stop - last)], "reflect", reflect_type="odd"
            )
        return data

    def span_at(self, sample: int) -> list[int]:
        """Return the good stretch nearest to a sample.

        :meta private:
        """
        away = np.maximum(self.spans[:, 0] - sample, sample - self.spans[:, 1] + 1)
        return self.spans[away.argmin()].tolist()

    def chunks(self, duration: float, margin: float, label: str | None = None) -> Iterator[Chunk]:
        """Read all good stretches piece by piece.

        Parameters
        ----------
        duration : float
            The longest piece, in seconds.
        margin : float
            Seconds added on both sides.
        label : str | None
            The title of a progress bar.

        Yields
        ------
        chunk : object
            With ``data``, which covers samples ``start - margin`` to ``stop + margin``, and
            ``span``, the good stretch that it lies in.
        """
        pieces = split_spans(self.spans, max(round(duration * self.sfreq), 1))
        pad = int(np.ceil(margin * self.sfreq))
        with ThreadPoolExecutor(1) as pool:
            ahead = pool.submit(self.chunk, pieces[0], pad)
            indices = range(len(pieces))
            for i in progress(indices, label) if label else indices:
                chunk = ahead.result()
                if i + 1 < len(pieces):
                    ahead = pool.submit(self.chunk, pieces[i + 1], pad)
                yield chunk

    def chunk(self, piece: np.ndarray, margin: int) -> Chunk:
        """Read a row of ``split_spans(self.spans, ...)`` with a margin in samples.

        :meta private:
        """
        start, stop, index = piece.tolist()
        span = tuple(self.spans[index].tolist())
        return Chunk(self.read(start - margin, stop + margin, span), start, stop, margin, span)

    def covariance(
        self, band: tuple[float, float | None] | None = None, spans: np.ndarray | None = None
    ) -> np.ndarray:
        """Estimate the covariance of the channels.

        Parameters
        ----------
        band : tuple | None
            The edges of a zero-phase Butterworth filter, in Hz; the upper may be None.
            Without a band, only the mean is removed.
        spans : ndarray, shape (n, 2) | None
            The stretches of samples to use. By default, all good ones.

        Returns
        -------
        cov : ndarray, shape (n_channels, n_channels)
            In scaled units.
        """
        return covariance(self, band, spans)

    @cached_property
    def subspace(self) -> np.ndarray:
        """Orthonormal columns that span the data, whatever lowered their rank.

        :meta private:
        """
        return find_subspace(self, self._removed)

    @cached_property
    def lead_field(self) -> LeadField | None:
        """The fields of the forward solution's sources, or None without one.

        It has ``gain`` (channels by sources by orientations, in scaled units per A m, after every
        operator that touched the data), ``positions`` in the head frame, and ``names``.
        """
        return None if self.fwd is None else self.lead_field_of(self.fwd)

    def lead_field_of(self, fwd: mne.Forward) -> LeadField:
        """Return the lead field of another forward solution for the same channels.

        :meta private:
        """
        check_forward(fwd)
        fields, names = fwd["sol"]["data"], fwd["sol"]["row_names"]
        if not np.isfinite(fields).all():
            raise ValueError(
                "The forward solution holds values that are not finite. Check the sensor "
                "positions and the head model, and make it again."
            )
        gain = self.as_recorded(fields, names).reshape(len(self.ch_names), fwd["nsource"], -1)
        if gain.shape[2] == 3 and fwd["surf_ori"]:  # back to the head frame's axes
            gain = (gain.transpose(1, 0, 2) @ fwd["source_nn"].reshape(-1, 3, 3)).transpose(1, 0, 2)
        return LeadField(gain, np.array(fwd["source_rr"], float), source_names(fwd))

    def as_recorded(self, fields: np.ndarray, names: Sequence[str]) -> np.ndarray:
        """Pass SI field patterns, one row for each name, through all that touched the data.

        :meta private:
        """
        wanted = self.ch_names if self.operator is None else self.operator.info.ch_names
        places = match_names(wanted, names)
        if self.operator is None and len(places) < len(wanted):
            missing = list_names(name for name in wanted if name not in places)
            raise ValueError(f"The forward solution lacks {missing}. Make it from raw.info.")
        fields = np.asarray(fields, float)[list(places.values())]
        if self.operator is not None:
            fields = self.operator.apply(fields, list(places), self.ch_names)
        fields = fields / self.scale[:, None]
        fields -= self._removed @ (self._removed.T @ fields)
        if self.subspace.shape[1] < len(self.ch_names):
            fields = self.subspace @ (self.subspace.T @ fields)
        return fields

    def _check_channels(self, rows: Sequence[int]) -> None:
        fewest = 1 if self.fwd is None else _FEWEST_CHANNELS
        if len(rows) < fewest:
            reasons = list_names(f"{name} ({why})" for name, why in self.excluded.items())
            raise ValueError(
                f"{len(rows)} usable {self.modality.upper()} channels are left, and at least "
                f"{fewest} are needed. Left out: {reasons or 'none'}. Check raw.info['bads'] and "
                "picks" + ("." if self.fwd is None else ", or work without a forward solution.")
            )

    def _check_history(self) -> None:
        if self.modality == "meg" and "EDGE boundary" in self.raw.annotations.description:
            self.note(
                "Joined runs are analysed at one head position. If the head moved between them, "
                "pass them as a list, each with its own forward solution.",
                quiet=True,
            )
        rank, n_channels = self.subspace.shape[::-1]
        if self.operator is not None:
            check_operator(self.operator, self.raw, self.spans)
        elif self.modality == "meg" and rank < n_channels / 2:
            self.note(
                f"The {n_channels} MEG channels have rank {rank}, as after Maxwell filtering or "
                "xSSS, but raw.info has no record of it. Ripples may be missed, misplaced or "
                "confused with muscle. Pass the recording with the info that the filter gave it."
            )

    def _check_duration(self) -> None:
        if self.duration < _SHORTEST:
            raise ValueError(
                f"Only {self.duration:.2f} s of the {self.n_times / self.sfreq:.2f} s are usable, "
                f"and at least {_SHORTEST} s are needed. Pass a longer recording, and check its "
                "BAD annotations and flat stretches."
            )

    def _leave_out_faults(self, rows: list[int]) -> np.ndarray:
        """Set ``spans``, and return the rows of the channels that work."""
        shortest = round(SHORTEST_SPAN * self.sfreq)
        self.spans = unannotated_spans(self.raw, shortest)
        self._check_duration()
        reader = SampleReader(self._source, np.array(rows), np.ones(len(rows)))
        found = survey(reader, self.spans, len(rows), self.sfreq)
        faults = {self.raw.ch_names[rows[i]]: kind for i, kind in sorted(found.channels.items())}
        self.excluded |= faults
        rows = [row for i, row in enumerate(rows) if i not in found.channels]
        self._check_channels(rows)
        before = self.duration
        self.spans = subtract_spans(self.spans, found.holes, shortest)
        self._check_duration()
        if faults:
            listed = list_names(f"{name} ({kind})" for name, kind in faults.items())
            self.note(f"Left out channels that were not marked bad: {listed}.")
        if found.kinds:
            self.note(
                f"Left out {before - self.duration:.2f} s in which samples were "
                f"{' or '.join(found.kinds)}."
            )
        return np.array(rows)


def check_raw(raw: object) -> None:
    """Refuse what is no continuous recording at a sensible rate."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(
            f"raw must be a continuous mne.io.Raw, not {type(raw).__name__}. Read a file with "
            "mne.io.read_raw, or wrap an array in mne.io.RawArray."
        )
    if raw.info["sfreq"] > MOST_SFREQ:
        raise ValueError(
            f"The sampling rate is {raw.info['sfreq']:g} Hz, and the limit is {MOST_SFREQ:g} Hz. "
            "Resample the recording: 2000 Hz keeps ripples and fast ripples."
        )
