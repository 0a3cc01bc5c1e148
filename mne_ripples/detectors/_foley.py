"""The spectral kurtosis detector of Foley et al. (2021)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from .._parallel import thread_map
from ..dsp._distributions import fit_distributions
from ..dsp._runs import find_runs, label_runs
from ..dsp._scalogram import Scalogram
from ..preprocessing._band import check_band
from ..preprocessing._recording import Recording
from ..virtual_sensors._beamformer import beamform
from ._base import Findings
from ._description import BROADBAND, Criterion
from ._stages._bursts import sensor_table
from ._stages._grouping import group_detections
from ._stages._parameters import check_range
from ._stages._traces import Traces

MERGE_GAP = 0.01  # seconds; this and the next are EPINETLAB's
SAME_ONSET = 0.01
N_REGIONS = 90  # the virtual sensors for which the paper set its threshold
FEWEST_WINDOWS = 30  # with fewer, one kurtotic window decides a sensor's rank
CHUNK_WINDOWS = 16


class _Survey(NamedTuple):
    """What a first pass learns. Power is relative to the mean of its window."""

    kurtosis: np.ndarray  # (n_sensors, n_windows)
    highest: np.ndarray  # power, (n_sensors, n_windows)
    std: float  # of power, in the median window
    rms: np.ndarray  # of the band-passed signal in the median window, (n_sensors,)


_CRITERIA = (
    Criterion(
        "low kurtosis",
        "On a sensor of high kurtosis",
        "Its sensor has too few bursts to be among those that were selected.",
        needs=("select_sensors",),
    ),
    replace(BROADBAND, column="spread", sign="≤", limit="max_spread"),
    Criterion(
        "many sensors",
        "On few sensors at once",
        "It begins on many sensors at once, as an artefact does.",
        column="n_simultaneous",
        sign="≤",
        limit="max_sensors",
    ),
)


@dataclass(frozen=True, kw_only=True)
class Foley:
    """The spectral kurtosis detector of Foley et al. (2021).

    Sensors are ranked by how often their wavelet power is kurtotic, and ripples are the bursts
    of power on the best of them. The paper's virtual sensors come from
    :func:`~mne_ripples.virtual_sensors.setup_atlas_source_space`; with any other forward, each
    source is a virtual sensor. See :doc:`/methods/foley`.

    Parameters
    ----------
    band : tuple of float
        The band in Hz.
    window : float
        The length of the windows in which kurtosis and mean power are taken, in seconds.
    n_cycles : float
        The width of the Morlet wavelets, as in MNE.
    kurtosis_threshold : float
        A window is kurtotic this many SD above the mean of the best-fitting distribution.
    select_sensors : bool
        Whether only the sensors with many kurtotic windows count. Under 30 windows, all do.
    threshold : float | None
        By how many SD an event's power exceeds its window's mean. None is the paper's 5, plus
        ``ln(n / 90)`` for MEG or EEG with more than the paper's 90 sensors.
    min_duration : float
        An event stays above the threshold for longer than this, in seconds.
    max_spread : float
        How widely an event's power may fill the band, from 0 (as a steady tone) to 1 (evenly,
        as a click). 1 turns the rule off.
    max_sensors : int | None
        The most sensors on which an event may begin within 10 ms. None is a third of all
        sensors, and at least 2.
    reg : float
        The beamformer's diagonal loading, as a share of the median eigenvalue.

    References
    ----------
    Foley E, et al. (2021). MEG detection of high frequency oscillations and intracranial-EEG
    validation in pediatric epilepsy surgery. Clinical Neurophysiology.

    Examples
    --------
    >>> method = mne_ripples.detectors.Foley(select_sensors=False)
    >>> ripples = mne_ripples.find_ripples(raw, fwd, method=method)
    """

    name: ClassVar[str] = "foley"
    criteria: ClassVar[tuple[Criterion, ...]] = _CRITERIA
    inputs: ClassVar[tuple[str, ...]] = ("atlas",)

    band: tuple[float, float] = (80.0, 250.0)
    window: float = 1.0
    n_cycles: float = 6.66
    kurtosis_threshold: float = 3.0
    select_sensors: bool = True
    threshold: float | None = None
    min_duration: float = 0.02
    max_spread: float = 0.5
    max_sensors: int | None = None
    reg: float = 0.05

    def __post_init__(self) -> None:
        check_band(self.band)
        check_range(self, 0.25, 10, "window")
        check_range(self, 3, 30, "n_cycles")
        check_range(self, 0, 1, "max_spread", "min_duration")
        check_range(self, 0, np.inf, "kurtosis_threshold", "reg")
        if self.threshold is not None:
            check_range(self, 0, np.inf, "threshold")
        if self.max_sensors is not None:
            check_range(self, 1, np.inf, "max_sensors")

    def find(self, recording: Recording) -> Findings:
        """Rank the sensors by kurtosis, and find the events on the best of them.

        Parameters
        ----------
        recording : Recording
            The checked data, with or without a lead field.

        Returns
        -------
        findings : Findings
            The ripples, with each sensor's rank.
        """
        band, sfreq = recording.fit_band(self.band), recording.sfreq
        scalogram = Scalogram(sfreq, band, round(self.window * sfreq), self.n_cycles)
        virtual = None
        if recording.lead_field is not None:
            virtual = beamform(recording, recording.covariance((band[0], None)), reg=self.reg)
        traces = Traces.of(recording, virtual)

        survey = _survey(recording, scalogram, traces)
        details = _kurtosis_limit(survey.kurtosis, self.kurtosis_threshold)
        counts = np.sum(survey.kurtosis > details["kurtosis_limit"], axis=1)
        kept = np.ones(len(counts), bool)
        if self.select_sensors and survey.kurtosis.shape[1] >= FEWEST_WINDOWS:
            kept = _most_kurtotic(counts, survey.kurtosis)
        elif self.select_sensors:
            text = f"Under {FEWEST_WINDOWS} windows cannot rank the sensors, so all are kept."
            recording.note(text, quiet=True)

        details["threshold"] = n_std = self._n_std(len(traces), recording.modality)
        limit = 1 + n_std * survey.std  # a window's mean power is 1
        found = self._detect(recording, scalogram, traces, survey.highest > limit, limit)
        rows = found.pop("row").to_numpy()
        found["sensor"] = traces.names[rows]
        found["snr"] = found["amplitude"] / survey.rms[rows]
        found["amplitude"] *= traces.units[rows]
        found["rejected"] = np.where(kept[rows], "", "low kurtosis").astype(object)
        events, detections = group_detections(found)

        details["max_sensors"] = most = self.max_sensors or _many(len(traces))
        events["n_simultaneous"] = _simultaneous(events, found, SAME_ONSET * sfreq)
        events.loc[events["spread"] > self.max_spread, "rejected"] = "broadband"
        events.loc[events["n_simultaneous"] > most, "rejected"] = "many sensors"

        sensors = sensor_table(recording, virtual, kurtotic_windows=counts, selected=kept)
        return Findings(events, detections, band, sensors, virtual, details)

    def _n_std(self, n_sensors: int, modality: str) -> float:
        if self.threshold is not None:
            return float(self.threshold)
        # Noise power has an exponential tail: ln(k) more SD make up for k times the sensors.
        excess = 1 if modality == "ieeg" else max(n_sensors / N_REGIONS, 1)
        return 5 + float(np.log(excess))

    def _detect(
        self,
        recording: Recording,
        scalogram: Scalogram,
        traces: Traces,
        hits: np.ndarray,
        limit: float,
    ) -> pd.DataFrame:
        """Return the long runs of power over the limit. ``hits`` says in which windows to look."""
        shortest = self.min_duration * recording.sfreq
        pieces = [np.empty((0, 4 + len(scalogram.freqs)))]
        windows = _windows(recording, scalogram, "Detecting")
        for (start, stop, segment), hit in zip(windows, hits.T, strict=True):
            if not len(channels := np.flatnonzero(hit)):
                continue
            spectra = traces.project(scalogram.spectra(segment), channels)
            rows, first, last = find_runs(scalogram.summarize(spectra)[1] > limit)
            onsets = start + np.round(first * scalogram.step).astype(int)
            ends = np.minimum(start + np.round(last * scalogram.step).astype(int), stop)
            # A short run at a window's end may be part of a long one.
            use = (ends - onsets > shortest) | (onsets == start) | (ends == stop)
            use &= onsets < stop
            if use.any():
                peaks, power = scalogram.measure(spectra[rows[use]], first[use], last[use])
                pieces.append(np.c_[channels[rows[use]], onsets[use], ends[use], peaks, power])
        runs = _join(np.concatenate(pieces), 1)
        runs = _join(runs[runs[:, 2] - runs[:, 1] > shortest], MERGE_GAP * recording.sfreq)
        rows, onsets, ends = runs[:, :3].astype(np.int64).T
        power = runs[:, 4:]
        return pd.DataFrame(
            {
                "row": rows,
                "sample": onsets,
                "n_samples": ends - onsets,
                "frequency": scalogram.peak_frequency(power),
                "amplitude": runs[:, 3],
                "spread": scalogram.spread(power),
            }
        )


def _windows(
    recording: Recording, scalogram: Scalogram, label: str
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield each window's bounds, and the channels' data in and around it.

    Windows tile each good stretch from its start; the last is completed by reflection.
    """
    window, sfreq = scalogram.window, recording.sfreq
    for chunk in recording.chunks(CHUNK_WINDOWS * window / sfreq, scalogram.length / sfreq, label):
        begin, end = chunk.span
        for start in range(chunk.start + (begin - chunk.start) % window, chunk.stop, window):
            first = start - scalogram.pad - chunk.start + chunk.margin
            yield start, min(start + window, end), chunk.data[:, first : first + scalogram.length]


def _survey(recording: Recording, scalogram: Scalogram, traces: Traces) -> _Survey:
    def describe(window: tuple[int, int, np.ndarray]) -> np.ndarray:
        spectra = traces.project(scalogram.spectra(window[2]))
        kurtosis, power = scalogram.summarize(spectra)
        return np.array(
            [kurtosis, power.max(axis=1), power.std(axis=1), scalogram.rms(spectra)], "f4"
        )

    windows = _windows(recording, scalogram, "Ranking channels")
    kurtosis, highest, std, rms = np.stack(list(thread_map(describe, windows)), axis=-1)
    usual = np.maximum(np.median(rms, axis=1), 1e-3 * rms.mean(axis=1))  # even if mostly flat
    return _Survey(kurtosis, highest, float(np.median(std[std > 0])), usual)


def _many(n_sensors: int) -> int:
    """Return the most sensors that one focal source is taken to reach."""
    return max(2, n_sensors // 3)


def _kurtosis_limit(kurtosis: np.ndarray, n_std: float) -> dict[str, Any]:
    """Return the best-fitting family and its mean plus ``n_std`` standard deviations."""
    # The paper cut artefacts out by eye. One on many sensors would raise the limit for all.
    unusual = np.sum(kurtosis > 2 * np.median(kurtosis), axis=0)
    values = kurtosis[(kurtosis > 0) & (unusual <= _many(len(kurtosis)))]
    if len(np.unique(values)) < 3:
        return {"distribution": "none", "kurtosis_limit": float(kurtosis.max())}
    fits = fit_distributions(values)
    fit = next(fit for fit in fits if np.isfinite(fit.mean))
    limit = fit.mean + n_std * fit.std if np.isfinite(fit.std) else 2 * fit.mean
    return {"distribution": fit.family, "kurtosis_limit": limit}


def _most_kurtotic(counts: np.ndarray, kurtosis: np.ndarray) -> np.ndarray:
    """Tell which counts are over halfway from the median to the upper quartile."""
    median = np.median(counts)
    above = counts[counts > median]
    if len(above) and counts.min() < median:
        return counts > (median + np.median(above)) / 2
    # With no quartiles, the top third.
    ranking = np.lexsort((-kurtosis.max(axis=1), -counts))
    return np.argsort(ranking) < len(counts) / 3


def _join(runs: np.ndarray, gap: float) -> np.ndarray:
    """Join runs (row, start, stop, peak, power by frequency...) less than ``gap`` apart."""
    if not len(runs):
        return runs
    runs = runs[np.lexsort((runs[:, 1], runs[:, 0]))]
    rows, starts, stops = runs[:, :3].astype(np.int64).T
    first = np.flatnonzero(np.diff(label_runs(rows, starts, stops, gap), prepend=-1))
    largest, summed = np.maximum.reduceat(runs[:, 2:4], first), np.add.reduceat(runs[:, 4:], first)
    return np.c_[runs[first, :2], largest, summed]


def _simultaneous(events: pd.DataFrame, found: pd.DataFrame, tolerance: float) -> np.ndarray:
    """Return for each event the most channels, selected or not, that begin within tolerance."""
    onsets = np.sort(found["sample"].to_numpy())
    together = np.searchsorted(onsets, onsets + tolerance, "right") - np.arange(len(onsets))
    first = np.searchsorted(onsets, events["sample"] - tolerance)
    last = np.searchsorted(onsets, events["sample"] + events["n_samples"])
    return np.array([together[i:j].max() for i, j in zip(first, last, strict=True)], np.int64)
