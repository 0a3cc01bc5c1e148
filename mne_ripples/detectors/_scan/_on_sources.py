"""The scan over a forward solution's sources."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from ...dsp._background import without_lines
from ...dsp._gabor import GaborBank
from ...preprocessing._recording import Recording
from . import _muscle
from ._candidates import MOST_SHIFT, NOISY, Candidate, Detection
from ._frames import Frames, Search, Seen, near_peaks
from ._levels import CONTEXT, own_level, running_level
from ._locate import Field
from ._model import Model
from ._patterns import Patterns
from ._screen import Screen
from ._waveform import BATCH, Verdicts

_BLOCK = 128  # frames at a time, which stay in the cache
_SCREEN = 0.92  # of the threshold; a cluster's spare patterns make up for the rest of its loss
_SCREEN_AT_FOCI = 0.75  # a focus has no spare patterns
_HALFWAY = 0.85  # of a peak's power, in the better of the frames on either side
# Power by which another source must beat a known focus to claim its peak: the 99th percentile of
# what freeing the position and orientation gains on a ripple that is the focus's.
_ELSEWHERE = 15.0
_LEAST_FIT = 0.35  # below it, most of the field is something that no dipole explains
# Within these frames and metres, a lesser peak would show the waveform test the same burst.
_SAME_MOMENT, _SAME_PLACE = 3, 0.02


@dataclass(frozen=True)
class Target:
    """What a pass looks for: all sources, or the foci already found."""

    patterns: Patterns
    screen: Screen
    threshold: float
    sites: np.ndarray | None = None  # of the foci

    @property
    def screen_threshold(self) -> float:
        """The screened power that earns a cell a full look."""
        return self.threshold * (_SCREEN if self.sites is None else _SCREEN_AT_FOCI)


@dataclass(frozen=True)
class Peak:
    """A cell whose best source is over the threshold."""

    freq: int
    frame: int
    level: float  # of the noise's power
    filtered: np.ndarray  # (2, n_channels): the inverse covariance times the coefficients
    site: int
    power: float
    brain_power: float  # the best of all sources, which is the artefact models' equal in freedom
    artefact_power: float
    artefact: str


class SourceSearch(Search):
    """Finds peaks of whitened power, and lets other explanations compete for each."""

    def __init__(self, recording: Recording, bank: GaborBank, band: tuple[float, float]) -> None:
        super().__init__(recording, bank, band)
        self.model = Model.learn(recording, bank)

    def look(self, frames: Frames, target: Target) -> Seen:
        """Return what one chunk holds."""
        # Every other frame shows the noise level, and where the frames between are worth a look.
        centres, step = frames.centres[::2], 2 * self.bank.hop
        reduced, power = [], []
        for start in range(0, len(centres), _BLOCK):
            count = min(_BLOCK, len(centres) - start)
            block = self.bank.transform(frames.chunk.data, frames.column(2 * start), count, step)
            reduced.append(target.screen.reduce(block))
            power.append(target.screen.power(reduced[-1]))
        energy = np.hstack([np.einsum("fptk,fptk->ft", part, part) for part in reduced])
        gains = self.model.noise.gains(centres)
        # The median of chi-square lies two thirds below its mean.
        energy *= gains / (2 * reduced[0].shape[3] - 2 / 3)
        screened = np.hstack(power) * gains
        levels = running_level(energy, screened, 1.2 * target.threshold, 2)
        # What no one source explains: muscle has many, and even a seizure has few.
        spread = np.maximum(energy - screened / (2 * reduced[0].shape[3]), 0).mean(axis=0)
        overall = running_level(spread[None], spread[None], np.inf, 2)[0]
        screened /= levels
        levels /= gains
        wanted = np.zeros((len(levels), len(frames.centres)), bool)
        wanted[:, ::2] = (screened > _HALFWAY * target.screen_threshold) & near_peaks(
            screened, 0.75
        )
        wanted = ndimage.binary_dilation(wanted, np.ones((1, 3)))
        beyond = _SAME_MOMENT + 1
        wanted[:, : max(frames.own.start - beyond, 0)] = False
        wanted[:, frames.own.stop + beyond :] = False
        peaks = self._find_peaks(frames, target, wanted, levels)
        candidates = [self._test_field(frames, target, peak, reduced, levels) for peak in peaks]
        left = [pair for pair in zip(candidates, peaks, strict=True) if not pair[0].rejected]
        for start in range(0, len(left), BATCH):
            self._test_waveforms(frames, target, left[start : start + BATCH])
        return Seen(candidates, frames.centres[frames.ticks], overall[frames.ticks // 2, None])

    def _filter_cells(
        self, frames: Frames, target: Target, wanted: np.ndarray, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the wanted cells that pass the screen, and their ``Peak.filtered``."""
        half, data, screen = self.bank.half, frames.chunk.data, target.screen
        freqs, times = np.nonzero(wanted)
        cells = np.empty((len(freqs), 2, len(data)), np.float32)
        for row, (freq, frame) in enumerate(zip(freqs, times, strict=True)):
            at = frames.column(int(frame))
            np.matmul(self.bank.atoms[freq], data[:, at - half : at + half + 1].T, out=cells[row])
        cells /= np.sqrt(levels[freqs, times // 2])[:, None, None]
        passed = np.zeros(len(freqs), bool)
        for freq in np.unique(freqs):
            rows, whitener = np.flatnonzero(freqs == freq), self.model.noise.whiteners[freq]
            rows = rows[screen.power_at(freq, cells[rows]) > target.screen_threshold]
            white = cells[rows].reshape(-1, len(data)) @ whitener.T
            cells[rows], passed[rows] = (white @ whitener).reshape(-1, 2, len(data)), True
        return freqs[passed], times[passed], cells[passed]

    def _find_peaks(
        self, frames: Frames, target: Target, wanted: np.ndarray, levels: np.ndarray
    ) -> list[Peak]:
        freqs, times, filtered = self._filter_cells(frames, target, wanted, levels)
        power, sites = target.patterns.best(filtered, freqs)
        grid = np.zeros(wanted.shape, np.float32)
        grid[freqs, times] = power
        is_peak = (power > target.threshold) & near_peaks(grid, 1)[freqs, times]
        rows, brain = np.flatnonzero(is_peak), power.copy()
        if target.sites is not None:
            brain[rows] = self.model.brain.best(filtered[rows], freqs[rows])[0]
            rows, sites = rows[brain[rows] < power[rows] + _ELSEWHERE], target.sites[sites]
        rows = rows[self._stand_alone(times[rows], sites[rows], power[rows])]
        rows = rows[(times[rows] >= frames.own.start) & (times[rows] < frames.own.stop)]
        columns = freqs, times, levels[freqs, times // 2], filtered, sites, power, brain
        artefacts = self.model.best_artefact(filtered[rows], freqs[rows])
        return [Peak(*row) for row in zip(*(c[rows] for c in columns), *artefacts, strict=True)]

    def _stand_alone(self, times: np.ndarray, sites: np.ndarray, power: np.ndarray) -> np.ndarray:
        """Tell which peaks have no stronger one at about their moment and place."""
        places = self.model.lead_field.positions[sites]
        one, other = np.nonzero(np.abs(times[:, None] - times) <= _SAME_MOMENT)
        is_near = np.linalg.norm(places[one] - places[other], axis=1) < _SAME_PLACE
        return ~np.isin(np.arange(len(times)), one[is_near & (power[other] > power[one])])

    def _test_field(
        self,
        frames: Frames,
        target: Target,
        peak: Peak,
        reduced: list[np.ndarray],
        levels: np.ndarray,
    ) -> Candidate:
        """Put a peak through the cheap tests: the artefact models, and its own background."""
        model, freq, site, sd = self.model, peak.freq, peak.site, self.bank.sd
        root, fields = model.brain.roots[freq, site], model.brain.fields[site]
        seen = root.T @ (fields @ peak.filtered.T)
        bounds = self.bounds(int(frames.centres[peak.frame]), -2 * sd, 2 * sd)
        # Real and imaginary parts along the one orientation that explains most.
        axis = np.linalg.svd(seen)[0][:, :1]
        detection = Detection(site, *bounds, np.nan, np.nan, moments=root @ axis @ axis.T @ seen)
        candidate = Candidate([detection], self.bank.freqs[freq], float(peak.power))
        candidate.columns["rival_power"] = float(peak.artefact_power)
        if _brain_odds(peak.brain_power, peak.artefact_power, peak.artefact, target) < 0:
            candidate.rejected = peak.artefact
            return candidate
        field = (root @ axis)[:, 0] @ fields
        raised = self._own_level(frames, target.screen, peak, field, reduced, levels)
        if peak.power < raised * target.threshold:
            candidate.rejected = "muscle" if peak.artefact_power > peak.brain_power else NOISY
        return candidate

    def _own_level(
        self,
        frames: Frames,
        screen: Screen,
        peak: Peak,
        field: np.ndarray,
        reduced: list[np.ndarray],
        levels: np.ndarray,
    ) -> float:
        filters = field @ screen.reducers
        filters = (filters / np.linalg.norm(filters, axis=1, keepdims=True))[:, None, :, None]
        start, stop = (
            max(peak.frame - CONTEXT, 0),
            min(peak.frame + CONTEXT + 1, len(frames.centres)),
        )
        first, last = start // (2 * _BLOCK), (stop - 1) // (2 * _BLOCK)
        outputs = np.concatenate([part @ filters for part in reduced[first : last + 1]], axis=2)
        even = np.arange(start, stop) // 2
        power = np.sum(outputs[..., 0] ** 2, axis=1)[:, even - first * _BLOCK] / levels[:, even]
        trust = 1 - self.model.noise.shrinkage
        return own_level(power, peak.freq, peak.frame - start, self.bank, trust)

    def _test_waveforms(
        self, frames: Frames, target: Target, pairs: list[tuple[Candidate, Peak]]
    ) -> None:
        """Judge each peak's own virtual sensor, and locate the ripples."""
        sites = np.array([peak.site for _, peak in pairs])
        moments = np.array([candidate.best.moments for candidate, _ in pairs])
        weights, units = self.model.filters(sites, np.linalg.svd(moments)[0][:, :, 0])
        traces = [
            row @ frames.around(peak.frame, self.waveform.reach)
            for row, (_, peak) in zip(weights.astype(np.float32), pairs, strict=True)
        ]
        verdicts = self.waveform.judge(without_lines(np.array(traces)))
        bursts = verdicts.bursts
        for row, (candidate, peak) in enumerate(pairs):
            candidate.frequency = float(np.clip(bursts.frequency[row], *self.band))
            verdicts.record(row, candidate)
            if candidate.is_possible:
                amplitude = bursts.amplitude[row] * verdicts.units[row] * units[row]
                self._place(candidate, frames, target, peak, verdicts, row, amplitude)

    def _place(
        self,
        candidate: Candidate,
        frames: Frames,
        target: Target,
        peak: Peak,
        verdicts: Verdicts,
        row: int,
        amplitude: float,
    ) -> None:
        """Give a candidate the sources of the oscillation itself, or a reason to reject it."""
        finder, burst = self.waveform.finder, verdicts.bursts[row]
        spectra = finder.spectrum(frames.around(peak.frame, finder.size // 2))
        centre = int(frames.centres[peak.frame])
        field = Field(self, self.model, burst, spectra / np.sqrt(peak.level), centre)
        # The peak may be a spike's. The ripple's own field then decides, unless it is too faint
        # to, and takes the spike's place.
        is_clear = max(field.power.max(), field.artefact_power) > target.threshold
        is_other = verdicts.on_spike[row] or abs(burst.time) > 2 * self.bank.sd
        judged = peak.brain_power, peak.artefact_power, peak.artefact
        if is_other and is_clear:
            judged = field.power.max(), field.artefact_power, field.artefact
        odds = _brain_odds(*judged, target, verdicts.chances[row, 0])
        candidate.columns["in_brain"] = special.expit(odds)
        # Against muscle, the last word is said once the other events of its place are known.
        if odds < (-np.log(MOST_SHIFT) if judged[2] == "muscle" else 0):
            candidate.rejected = judged[2]
            return
        is_free = target.sites is None and (is_clear or not is_other)
        site = int(field.power.argmax()) if is_free else peak.site
        detections = field.detections(site, amplitude, target.threshold, is_free=is_free)
        candidate.columns["goodness"] = field.goodness_of_fit
        if field.goodness_of_fit < _LEAST_FIT:
            candidate.rejected = "no dipole fits"
        else:
            candidate.detections = detections


def _brain_odds(
    brain: float, artefact: float, kind: str, target: Target, waveform: float = 1.0
) -> float:
    """Return the log odds of the brain against the best artefact model."""
    # A faulty sensor or a machine may ring as purely as any ripple.
    return _muscle.log_odds(
        brain, artefact, target.threshold, waveform if kind == "muscle" else None
    )
