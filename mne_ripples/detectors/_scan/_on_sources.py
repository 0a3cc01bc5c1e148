"""The scan over a forward solution's sources."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...dsp._gabor import GaborBank
from ...dsp._oscillation import Oscillation
from ...preprocessing._recording import Recording
from ._frames import Candidate, Frames, Search, Sighting, judge_waveform, near_peaks
from ._levels import own_level, running_median
from ._locate import locate
from ._model import Model
from ._patterns import Patterns
from ._screen import Screen

_BLOCK = 128  # frames at a time, which stay in the cache
_SCREEN = 0.92  # of the threshold; a cluster's spare patterns make up for the rest of its loss
_ELSEWHERE = 12.0  # power by which another source must beat a known focus to claim its peak


@dataclass(frozen=True)
class Target:
    """What a pass looks for: all sources, or the foci already found."""

    patterns: Patterns
    screen: Screen
    threshold: float
    sites: np.ndarray | None = None  # of the foci


@dataclass(frozen=True)
class Peak:
    """A cell whose best source is over the threshold."""

    freq: int
    frame: int
    level: float  # of the noise's power
    filtered: np.ndarray  # (2, n_channels): the inverse covariance times the coefficients
    site: int
    power: float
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
        blocks = range(0, len(frames.centres), _BLOCK)
        reduced = [
            target.screen.reduce(
                self.bank.transform(
                    frames.chunk.data,
                    frames.column(start),
                    min(_BLOCK, len(frames.centres) - start),
                    self.bank.hop,
                )
            )
            for start in blocks
        ]
        energy = np.hstack([np.einsum("fptk,fptk->ft", part, part) for part in reduced])
        gains = self.model.noise.gains(frames.centres)
        n_free = 2 * reduced[0].shape[3]
        # The median of chi-square lies two thirds below its mean.
        levels = running_median(energy * gains) / (n_free - 2 / 3) / gains
        power = np.zeros_like(energy)
        for start, part in zip(blocks, reduced, strict=True):
            if frames.own.start - 2 - _BLOCK < start < frames.own.stop + 2:
                power[:, start : start + _BLOCK] = target.screen.power(part)
        peaks = self._find_peaks(frames, target, power / levels, levels)
        return [self._examine(frames, target, peak, reduced, levels) for peak in peaks]

    def _find_peaks(
        self, frames: Frames, target: Target, screened: np.ndarray, levels: np.ndarray
    ) -> list[Peak]:
        wanted = (screened > _SCREEN * target.threshold) & near_peaks(screened, 0.85)
        wanted[:, : max(frames.own.start - 1, 0)] = wanted[:, frames.own.stop + 1 :] = False
        freqs, times = np.nonzero(wanted)
        if not len(freqs):
            return []
        half, data = self.bank.half, frames.chunk.data
        filtered = np.empty((len(freqs), 2, len(data)), np.float32)
        for row, (freq, frame) in enumerate(zip(freqs, times, strict=True)):
            at = frames.column(frame)
            filtered[row] = self.bank.atoms[freq] @ data[:, at - half : at + half + 1].T
        for freq in np.unique(freqs):
            whitener, rows = self.model.noise.whiteners[freq], freqs == freq
            white = filtered[rows].reshape(-1, len(data)) @ whitener.T
            filtered[rows] = (white @ whitener).reshape(-1, 2, len(data))
        filtered /= np.sqrt(levels[freqs, times])[:, None, None]
        best, sites = np.zeros_like(screened), np.empty(len(freqs), int)
        for start in range(0, len(freqs), _BLOCK):
            rows = slice(start, start + _BLOCK)
            power = target.patterns.power(filtered[rows], freqs[rows])
            best[freqs[rows], times[rows]], sites[rows] = power.max(axis=1), power.argmax(axis=1)
        is_peak = ((best > target.threshold) & near_peaks(best, 1))[freqs, times]
        is_peak &= (times >= frames.own.start) & (times < frames.own.stop)
        if target.sites is not None and is_peak.any():
            anywhere = self.model.brain.power(filtered[is_peak], freqs[is_peak]).max(axis=1)
            is_peak[is_peak] = anywhere < best[freqs, times][is_peak] + _ELSEWHERE
        if not is_peak.any():
            return []
        freqs, times, filtered = freqs[is_peak], times[is_peak], filtered[is_peak]
        columns = freqs, times, levels[freqs, times], filtered, sites[is_peak], best[freqs, times]
        return [Peak(*row) for row in zip(*columns, *self.model.best_rival(filtered, freqs), strict=True)]

    def _examine(
        self,
        frames: Frames,
        target: Target,
        peak: Peak,
        reduced: list[np.ndarray],
        levels: np.ndarray,
    ) -> Candidate:
        """Put a peak through the tests, the cheapest first."""
        model, freq = self.model, peak.freq
        site = peak.site if target.sites is None else int(target.sites[peak.site])
        root, fields = model.brain.roots[freq, site], model.brain.fields[site]
        moments = root @ root.T @ fields @ peak.filtered.T
        mix = root @ np.linalg.svd(root.T @ fields @ peak.filtered.T)[0][:, 0]
        centre = int(frames.centres[peak.frame])
        sighting = Sighting(
            site, *self.bounds(centre, 0.0, self.bank.sd), np.nan, np.nan, moments=moments
        )
        details = {"rival_power": float(peak.rival_power)}
        candidate = Candidate([sighting], self.bank.freqs[freq], float(peak.power), "", details)
        if peak.rival_power > peak.power:
            candidate.rejected = peak.rival
            return candidate

        raised = self._own_level(frames, target.screen, peak, mix @ fields, reduced, levels)
        if peak.power < raised * target.threshold:
            candidate.rejected = "noisy background"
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
        first = near.start // _BLOCK
        parts = [part @ filters for part in reduced[first : (near.stop - 1) // _BLOCK + 1]]
        power = np.sum(np.concatenate(parts, axis=2)[..., 0] ** 2, axis=1)
        power = power[:, near.start - first * _BLOCK : near.stop - first * _BLOCK]
        return own_level(power / levels[:, near], peak.freq, peak.frame - near.start, self.bank)

    def _place(
        self, candidate: Candidate, frames: Frames, target: Target, peak: Peak, found: Oscillation
    ) -> None:
        """Give a candidate the sources of the oscillation itself, or a last rival's name."""
        at, reach = frames.column(peak.frame), self.fitter.size // 2
        spectra = self.fitter.spectrum(frames.chunk.data[:, at - reach : at + reach + 1])
        locate(
            self,
            self.model,
            candidate,
            found,
            spectra / np.sqrt(peak.level),
            int(frames.centres[peak.frame]),
            target.threshold,
            target.sites is not None,
        )
