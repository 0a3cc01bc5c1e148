"""The detector of van Klink et al. (2017), sections 2.4 and 2.5."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from ..dsp._envelope import Bursts, amplitude_ratios, elliptic_band_pass, find_bursts
from ..dsp._stockwell import Stockwell, entropy, entropy_rows, find_spectral_peaks, peak_rows
from ..preprocessing._band import check_band
from ..preprocessing._channels import list_names
from ..preprocessing._recording import Chunk, Recording
from ..virtual_sensors._beamformer import VirtualSensors, beamform, first_seconds
from ._base import Findings
from ._bursts import (
    Columns,
    join,
    map_chunks,
    measure,
    sensor_table,
    thin_rejected,
    to_detections,
)
from ._entropy_baseline import Baseline, draw_epochs, find_baseline
from ._stages import check_count, check_range, group_detections, stack_detections
from ._traces import Traces

_CHUNK = 12.0  # seconds
_TILE = 0.5  # seconds whose candidates are tested together
_OVERHANG = 0.5  # seconds by which a candidate may outlast its chunk before it is cut short


@dataclass(frozen=True, kw_only=True)
class VanKlink:
    """The detector of van Klink et al. (2017), meant to be followed by a visual review.

    A potential ripple is a stretch of high envelope. It is accepted if it stands out from its
    surroundings, has a stable Stockwell entropy and has a spectral peak after a trough.
    See :doc:`/methods/van_klink` for the steps, and for what the paper leaves open.

    Parameters
    ----------
    band : tuple of float
        The ripple band in Hz. The data covariance is taken above its lower edge.
    noise_duration : float
        Seconds of unfiltered data, from the start, that give the noise covariance.
    reg : float
        The beamformer's regularisation.
    filter_margins : tuple of float
        How far below and above ``band`` the elliptic filter is 3 dB down, in Hz.
    filter_order : int
        The order of the filter's low-pass prototype.
    filter_ripple, filter_attenuation : float
        Its ripple in the pass band and attenuation in the stop bands, in dB.
    n_epochs : int
        The number of random epochs in which the baseline is sought.
    epoch_duration : float
        Their length in seconds.
    baseline_entropy : float
        Baseline is where the entropy exceeds this share of its maximum.
    percentile : float
        The percentile of the baseline's envelope that is a trace's threshold.
    min_duration : float
        Seconds for which the envelope must exceed the threshold.
    max_entropy_ratio : float
        The highest entropy in a ripple must be less than this times the lowest.
    context : float
        Seconds on each side with which the amplitude is compared: 1000 samples at 1250 Hz.
    amplitude_sd : float
        By how many standard deviations the absolute amplitude must exceed that of the context.
    min_peak_frequency : float
        The frequency in Hz above which the spectral peak and its trough are sought.
    max_trough_ratio : float
        The power in the trough must be less than this share of that at the peak.
    random_state : int | None
        Seeds the choice of epochs.

    References
    ----------
    van Klink N, et al. (2017). Automatic detection and visualisation of MEG ripple oscillations
    in epilepsy. NeuroImage: Clinical 15, 689-701.
    """

    name: ClassVar[str] = "van_klink"

    band: tuple[float, float] = (80.0, 250.0)
    noise_duration: float = 10.0
    reg: float = 0.05
    filter_margins: tuple[float, float] = (10.0, 3.0)
    filter_order: int = 8
    filter_ripple: float = 0.5
    filter_attenuation: float = 60.0
    n_epochs: int = 120
    epoch_duration: float = 1.0
    baseline_entropy: float = 0.85
    percentile: float = 98.0
    min_duration: float = 0.02
    max_entropy_ratio: float = 1.25
    context: float = 0.8
    amplitude_sd: float = 1.0
    min_peak_frequency: float = 40.0
    max_trough_ratio: float = 0.8
    random_state: int | None = 0

    def __post_init__(self) -> None:
        check_band(self.band)
        check_count(self, "n_epochs", "filter_order")
        check_range(self, 2, 12, "filter_order")
        check_range(self, 0, np.inf, "reg", "max_entropy_ratio", "max_trough_ratio")
        check_range(self, -np.inf, np.inf, "amplitude_sd")
        check_range(self, 0.1, np.inf, "noise_duration")
        check_range(self, 0.1, 10, "epoch_duration")
        check_range(self, 0.01, 10, "context")
        check_range(self, 0.01, 2.9, "filter_ripple")
        check_range(self, 20, 120, "filter_attenuation")
        check_range(self, 0, 1, "baseline_entropy")
        check_range(self, 50, 99.99, "percentile")
        check_range(self, 0.001, _OVERHANG, "min_duration")
        check_range(self, 10, self.band[1] - 1, "min_peak_frequency")
        margins = self.filter_margins
        if np.shape(margins) != (2,) or min(margins) < 0 or margins[0] >= self.band[0]:
            raise ValueError(
                f"filter_margins must be two widths in Hz, the first below {self.band[0]:g}, "
                f"but it is {margins!r}."
            )

    def find(self, recording: Recording) -> Findings:
        """Find the ripples in a recording.

        Parameters
        ----------
        recording : Recording
            The checked data, with or without a lead field.

        Returns
        -------
        findings : Findings
            One event for each ripple-time, with its detections.
        """
        band = recording.fit_band(self.band)
        sensors = self._beamform(recording, band)
        traces = Traces.of(recording, sensors)
        tests = _Tests(self, recording.sfreq, band)
        baseline = self._baseline(recording, traces, tests)
        margin = max(tests.context, tests.wide.margin) + round(_OVERHANG * recording.sfreq)
        search = partial(_search, traces=traces, baseline=baseline, tests=tests)
        tables = map_chunks(search, recording, _CHUNK, margin + tests.band_pass.margin, "Ripples")
        events, detections = group_detections(stack_detections(tables))
        table = sensor_table(
            recording,
            sensors,
            threshold=baseline.threshold * traces.units,
            baseline=baseline.seconds,
        )
        return Findings(events, detections, band, sensors=table, virtual_sensors=sensors)

    def _beamform(self, recording: Recording, band: tuple[float, float]) -> VirtualSensors | None:
        if recording.lead_field is None:
            return None
        first = first_seconds(recording, self.noise_duration)
        data_cov = recording.covariance(band=(band[0], None))
        noise_cov = recording.covariance(band=None, spans=first)
        return beamform(recording, data_cov, noise_cov, reg=self.reg)

    def _baseline(self, recording: Recording, traces: Traces, tests: "_Tests") -> Baseline:
        length = round(self.epoch_duration * recording.sfreq)
        epochs = draw_epochs(recording.spans, length, self.n_epochs, self.random_state)
        if np.diff(epochs).sum() < self.n_epochs * length:
            recording.note(
                f"The baseline comes from {np.diff(epochs).sum() / recording.sfreq:.1f} s instead "
                f"of {self.n_epochs * self.epoch_duration:g} s, so thresholds are less certain. "
                "Pass a longer recording if there is one."
            )
        limits = self.baseline_entropy, self.percentile / 100
        baseline = find_baseline(recording, traces, tests.band_pass, tests.band, epochs, *limits)
        if not baseline.seconds.all():
            recording.note(
                f"No baseline of high entropy was found on "
                f"{list_names(traces.names[baseline.seconds == 0])}, so all samples set the "
                "threshold there. Look for a steady oscillation, such as mains, and remove it."
            )
        return baseline


class _Tests:
    """The filter, and the three tests that a potential ripple must pass."""

    def __init__(self, detector: VanKlink, sfreq: float, band: tuple[float, float]) -> None:
        self.detector, self.sfreq, self.band = detector, sfreq, band
        below, above = detector.filter_margins
        edges = band[0] - below, min(band[1] + above, (band[1] + sfreq / 2) / 2)
        design = detector.filter_order, detector.filter_ripple, detector.filter_attenuation
        self.band_pass = elliptic_band_pass(sfreq, edges, *design)
        self.min_length = int(np.ceil(detector.min_duration * sfreq - 1e-9))
        self.context = round(detector.context * sfreq)
        freqs, self._weights = entropy_rows(band)
        self._narrow = Stockwell(sfreq, freqs)
        self.wide = Stockwell(sfreq, peak_rows(min(detector.min_peak_frequency, band[0]), band[1]))

    def amplitude(self, filtered: np.ndarray, bursts: Bursts) -> np.ndarray:
        """Return the amplitude over its limit."""
        return amplitude_ratios(filtered, *bursts, self.context, float(self.detector.amplitude_sd))

    def entropy(self, unfiltered: np.ndarray, bursts: Bursts) -> np.ndarray:
        """Return the highest entropy over the lowest, without the first and last sample."""
        trim = (bursts.stops - bursts.starts > 2).astype(int)
        rows, samples, first = _samples(
            Bursts(bursts.rows, bursts.starts + trim, bursts.stops - trim)
        )
        values = entropy(self._narrow.power_at(unfiltered, rows, samples), self._weights)
        return np.maximum.reduceat(values, first) / np.minimum.reduceat(values, first)

    def trough(self, unfiltered: np.ndarray, bursts: Bursts) -> np.ndarray:
        """Return the trough's power over the peak's, in the spectrum of the whole event."""
        rows, samples, first = _samples(bursts)
        spectra = np.add.reduceat(self.wide.power_at(unfiltered, rows, samples), first, axis=1)
        low = self.detector.min_peak_frequency
        return find_spectral_peaks(spectra, self.wide.freqs, (low, self.band[1]), low).trough_ratio


def _samples(bursts: Bursts) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List the rows and samples of all bursts, and where each begins in that list."""
    lengths = bursts.stops - bursts.starts
    first = np.cumsum(lengths) - lengths
    samples = np.arange(lengths.sum()) + np.repeat(bursts.starts - first, lengths)
    return np.repeat(bursts.rows, lengths), samples, first


def _search(chunk: Chunk, traces: Traces, baseline: Baseline, tests: _Tests) -> pd.DataFrame:
    """Return the detections that start in a chunk."""
    analytic = tests.band_pass.analytic(chunk.data)
    filtered = np.ascontiguousarray(analytic.real)
    first, last = chunk.margin, chunk.margin + chunk.stop - chunk.start
    hits = _screen(analytic, traces, baseline.threshold, tests, first, last)
    parts = []
    for start in range(first, last, tile := round(_TILE * tests.sfreq)):
        stop = min(start + tile, last)
        near = hits.where((hits.starts < stop) & (hits.stops > start))
        if not len(near.rows):
            continue
        rows, left = np.unique(near.rows), max(near.starts.min(), start - 1)
        block = traces.project(analytic[:, left : near.stops.max()], rows)
        levels = baseline.threshold[rows]
        bursts = find_bursts(block, levels, levels, tests.min_length)
        bursts = bursts.where((bursts.starts + left >= start) & (bursts.starts + left < stop))
        if len(bursts.rows):
            parts.append(measure(block, bursts, rows, left))
            _judge(parts[-1], traces, filtered, chunk.data, tests)
    table = to_detections(join(parts), traces.names, traces.units, baseline.rms, tests.sfreq)
    return thin_rejected(table.assign(sample=table["sample"] + chunk.start - first))


def _screen(
    analytic: np.ndarray, traces: Traces, levels: np.ndarray, tests: _Tests, first: int, last: int
) -> Bursts:
    """Return stretches that enclose all potential ripples, from every few samples alone."""
    step = max(tests.min_length // 4, 1)
    first, last = first - step, last + round(_OVERHANG * tests.sfreq)
    found = []
    for rows, block in traces.blocks(analytic[:, first:last:step]):
        hits = find_bursts(block, levels[rows], levels[rows], tests.min_length // step)
        found.append([hits.rows + rows.start, (hits.starts - 1) * step, hits.stops * step])
    hit_rows, starts, stops = np.concatenate(found, axis=1)
    return Bursts(hit_rows, starts + first, stops + first)


def _judge(
    found: Columns, traces: Traces, filtered: np.ndarray, unfiltered: np.ndarray, tests: _Tests
) -> None:
    """Add the tests' values and the reasons to ``found``. The first test that fails ends them."""
    for column in ("amplitude_ratio", "entropy_ratio", "trough_ratio"):
        found[column] = np.full(len(found["trace"]), np.nan)
    found["amplitude_ratio"][:] = tests.amplitude(*_cut(found, traces, filtered, tests.context))
    found["rejected"][~(found["amplitude_ratio"] > 1)] = "low amplitude"
    todo = np.flatnonzero(found["rejected"] == "")
    if not len(todo):
        return
    block, bursts = _cut(found, traces, unfiltered, tests.wide.margin, todo)
    found["entropy_ratio"][todo] = tests.entropy(block, bursts)
    stable = found["entropy_ratio"][todo] < tests.detector.max_entropy_ratio
    found["rejected"][todo[~stable]] = "unstable entropy"
    if stable.any():
        todo = todo[stable]
        found["trough_ratio"][todo] = tests.trough(block, bursts.where(stable))
        distinct = found["trough_ratio"][todo] < tests.detector.max_trough_ratio
        found["rejected"][todo[~distinct]] = "no spectral peak"


def _cut(
    found: Columns,
    traces: Traces,
    data: np.ndarray,
    margin: int,
    which: slice | np.ndarray = slice(None),
) -> tuple[np.ndarray, Bursts]:
    """Project just the traces and the time that some bursts need, and place the bursts there."""
    rows, inverse = np.unique(found["trace"][which], return_inverse=True)
    starts = found["sample"][which]
    stops, left = starts + found["n_samples"][which], starts.min() - margin
    block = traces.project(data[:, left : stops.max() + margin], rows)
    return block, Bursts(inverse, starts - left, stops - left)
