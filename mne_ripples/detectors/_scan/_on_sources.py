"""The scan over a forward solution's sources."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...dsp._gabor import GaborBank
from ...dsp._oscillation import Oscillation
from ...preprocessing._recording import Recording
from ._contest import rival_wins
from ._frames import Candidate, Frames, Search, Sighting, judge_waveform, near_peaks
from ._levels import FOLLOW, own_level, running_median
from ._locate import Field
from ._model import Model
from ._patterns import Patterns
from ._screen import Screen

_BLOCK = 128  # frames at a time, which stay in the cache
_SCREEN = 0.92  # of the threshold; a cluster's spare patterns make up for the rest of its loss
_SCREEN_AT_FOCI = 0.75  # a focus has no spare patterns
_HALFWAY = 0.85  # of a peak's power, in the better of the frames on either side
# Power by which another source must beat a known focus to claim its peak: the 99th percentile of
# what freeing the position and orientation gains on a ripple that is the focus's.
_ELSEWHERE = 15.0
_LEAST_GOODNESS = 0.35  # below it, most of the field is something that no dipole explains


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
    brain_power: float  # the best of all sources, which is the rivals' equal in freedom
    rival_power: float
    rival: str


class SourceSearch(Search):
    """Finds peaks of whitened power, and lets other explanations compete for each."""

    def __init__(
        self, recording: Recording, bank: GaborBank, band: tuple[float, float], rate: float
    ) -> None:
        super().__init__(recording, bank, band)
        self.model, self._rate = Model.learn(recording, bank), rate

    def look(self, frames: Frames, target: Target) -> list[Candidate]:
        """Return the candidates of one chunk."""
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
        levels = running_median(energy * gains, FOLLOW // 2) / (2 * reduced[0].shape[3] - 2 / 3)
        levels /= gains
        screened = np.hstack(power) / levels
        wanted = np.zeros((len(levels), len(frames.centres)), bool)
        wanted[:, ::2] = (screened > _HALFWAY * target.screen_threshold) & near_peaks(
            screened, 0.75
        )
        wanted = ndimage.binary_dilation(wanted, np.ones((1, 3)))
        wanted[:, : max(frames.own.start - 1, 0)] = wanted[:, frames.own.stop + 1 :] = False
        peaks = self._find_peaks(frames, target, wanted, levels)
        return [self._examine(frames, target, peak, reduced, levels) for peak in peaks]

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
        rows = np.flatnonzero(is_peak & (times >= frames.own.start) & (times < frames.own.stop))
        brain = power.copy()
        if target.sites is not None:
            brain[rows] = self.model.brain.best(filtered[rows], freqs[rows])[0]
            rows, sites = rows[brain[rows] < power[rows] + _ELSEWHERE], target.sites[sites]
        columns = freqs, times, levels[freqs, times // 2], filtered, sites, power, brain
        rivals = self.model.best_rival(filtered[rows], freqs[rows])
        return [Peak(*row) for row in zip(*(c[rows] for c in columns), *rivals, strict=True)]

    def _examine(
        self,
        frames: Frames,
        target: Target,
        peak: Peak,
        reduced: list[np.ndarray],
        levels: np.ndarray,
    ) -> Candidate:
        """Put a peak through the tests, the cheapest first."""
        model, freq, site = self.model, peak.freq, peak.site
        root, fields = model.brain.roots[freq, site], model.brain.fields[site]
        seen = root.T @ (fields @ peak.filtered.T)
        bounds = self.bounds(int(frames.centres[peak.frame]), 0.0, self.bank.sd)
        sighting = Sighting(site, *bounds, np.nan, np.nan, moments=root @ seen)
        details = {"rival_power": float(peak.rival_power)}
        candidate = Candidate([sighting], self.bank.freqs[freq], float(peak.power), "", details)
        if rival_wins(peak.brain_power, peak.rival_power, peak.rival, target.threshold):
            candidate.rejected = peak.rival
            return candidate

        mix = root @ np.linalg.svd(seen)[0][:, 0]
        raised = self._own_level(frames, target.screen, peak, mix @ fields, reduced, levels)
        if peak.power < raised * target.threshold:
            is_close = peak.rival == "muscle" and peak.rival_power > peak.brain_power
            candidate.rejected = "muscle" if is_close else "noisy background"
            return candidate

        weights = model.broadband_filter(site, mix)
        found = self.fit_waveform(frames, peak.frame, lambda data: weights @ data)
        details["purity"] = found.purity
        candidate.frequency, candidate.rejected = found.frequency, judge_waveform(found, self._rate)
        if not candidate.rejected:
            self._place(candidate, frames, target, peak, found)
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
        near = frames.context(peak.frame)
        first, last = near.start // (2 * _BLOCK), (near.stop - 1) // (2 * _BLOCK)
        outputs = np.concatenate([part @ filters for part in reduced[first : last + 1]], axis=2)
        even = np.arange(near.start, near.stop) // 2
        power = np.sum(outputs[..., 0] ** 2, axis=1)[:, even - first * _BLOCK] / levels[:, even]
        trust = 1 - self.model.noise.shrinkage
        return own_level(power, peak.freq, peak.frame - near.start, self.bank, trust)

    def _place(
        self, candidate: Candidate, frames: Frames, target: Target, peak: Peak, found: Oscillation
    ) -> None:
        """Give a candidate the sources of the oscillation itself, or a reason to reject it."""
        at, reach = frames.column(peak.frame), self.fitter.size // 2
        spectra = self.fitter.spectrum(frames.chunk.data[:, at - reach : at + reach + 1])
        centre = int(frames.centres[peak.frame])
        field = Field(self, self.model, found, spectra / np.sqrt(peak.level), centre)
        judged = peak.brain_power, peak.rival_power, peak.rival
        # A peak on a spike may be the spike's. The ripple's own field then decides, unless it
        # is too faint to, and takes the spike's place.
        is_clear = max(field.power.max(), field.rival_power) > target.threshold
        if found.nuisance and is_clear:
            judged = field.power.max(), field.rival_power, field.rival
        if rival_wins(*judged, target.threshold, found.purity):
            candidate.rejected = judged[2]
            return
        is_free = target.sites is None and (is_clear or not found.nuisance)
        site = int(field.power.argmax()) if is_free else candidate.sightings[0].sensor
        sightings = field.sightings(site, target.threshold, is_free=is_free)
        candidate.details["goodness"] = field.goodness
        if field.goodness < _LEAST_GOODNESS:
            candidate.rejected = "no dipole fits"
        else:
            candidate.sightings = sightings
