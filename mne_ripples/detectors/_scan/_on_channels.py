"""The scan over a recording's own channels, each judged against its own background."""

from __future__ import annotations

import numpy as np

from ...dsp._gabor import GaborBank
from ...preprocessing._recording import Recording
from ._events import bounds
from ._frames import LEAST_PURITY, Candidate, Frames, Search, Sighting, judge_waveform, near_peaks
from ._levels import FOLLOW, clipped_mean, own_level, running_median
from ._noise import sample_frames
from ._patterns import Patterns
from ._threshold import allow_for_estimate, find_threshold

# Needed in the middle of the band and at its top. The brain's background falls with frequency and
# muscle's does not, so muscle peaks near the top.
_PURITY_IN_BAND = (LEAST_PURITY, 0.85)
_FEWEST_FOR_COMMON = 8  # channels; with fewer, one ripple may reach most of them


class ChannelSearch(Search):
    """Finds peaks of power in single channels; there are no spatial rivals."""

    def __init__(
        self,
        recording: Recording,
        bank: GaborBank,
        band: tuple[float, float],
        rate: float,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(recording, bank, band)
        self._rate = rate
        frames = sample_frames(recording, bank)[1]
        background = [clipped_mean(np.sum(part**2, axis=0), axis=0) / 2 for part in frames]
        self._background = np.maximum(background, 1e-12)[:, None]
        ones = np.ones((len(bank.freqs), 1, 1), np.float32)
        one = Patterns.make(ones[0, None], ones)
        threshold = find_threshold(one, ones, bank, rate / len(recording.ch_names), rng)
        counts = [
            bank.independent_frames(frames.shape[2], 2 * bank.hop),
            # A median is worth about two thirds of as many samples in a mean.
            bank.independent_frames(2 * FOLLOW, bank.hop) * bank.independent_freqs * 2 / 3,
        ]
        self.threshold = allow_for_estimate(threshold, 1 / np.sum(np.reciprocal(counts)))

    def look(self, frames: Frames) -> list[Candidate]:
        """Return the candidates of one chunk."""
        bank, found = self.bank, []
        for first in range(0, len(frames.chunk.data), 32):
            rows = slice(first, first + 32)
            parts = bank.transform(
                frames.chunk.data[rows], frames.column(0), len(frames.centres), bank.hop
            )
            power = (parts[:, 0] ** 2 + parts[:, 1] ** 2) / self._background[..., rows]
            # Wilson and Hilferty's median of a mean of exponential variables.
            median = 2 * (1 - 1 / (9 * bank.independent_freqs)) ** 3
            power /= running_median(power.mean(axis=0).T).T / median
            is_peak = (power > self.threshold) & near_peaks(power, 1)
            for freq, frame, row in np.argwhere(is_peak[:, frames.own]) + [0, frames.own.start, 0]:
                found.append(self._examine(frames, power[..., row], freq, frame, first + row))
        return found

    def _examine(
        self, frames: Frames, power: np.ndarray, freq: int, frame: int, channel: int
    ) -> Candidate:
        centre, near = int(frames.centres[frame]), frames.context(frame)
        peak = float(power[freq, frame])
        if peak < self.threshold * own_level(power[:, near], freq, frame - near.start, self.bank):
            sighting = Sighting(channel, *self.bounds(centre, 0.0, self.bank.sd), np.nan, np.nan)
            return Candidate([sighting], self.bank.freqs[freq], peak, "noisy background")
        found = self.fit_waveform(frames, frame, lambda data: data[channel])
        sighting = Sighting(
            channel,
            *self.bounds(centre, found.time, found.sd),
            found.amplitude * self.recording.scale[channel],
            found.amplitude / found.noise,
            self.recording.ch_positions[channel],
        )
        reason = judge_waveform(found, self._rate)
        low, high = self.fitter.band
        if found.purity < np.interp(found.frequency, (np.sqrt(low * high), high), _PURITY_IN_BAND):
            reason = reason or "broadband"
        if not reason and self._is_common(frames, freq, frame, channel):
            reason = "common reference"
        return Candidate([sighting], found.frequency, peak, reason, {"purity": found.purity})

    def _is_common(self, frames: Frames, freq: int, frame: int, channel: int) -> bool:
        """Tell whether most electrodes show the same wave, which then is the reference's."""
        recording, at, half = self.recording, frames.column(frame), self.bank.half
        if recording.modality == "meg" or len(recording.ch_names) < _FEWEST_FOR_COMMON:
            return False
        waves = frames.chunk.data[:, at - half : at + half + 1] @ self.bank.atoms[freq].T
        waves = waves * recording.scale[:, None]
        return bool(np.median(waves @ waves[channel]) > 0.5 * waves[channel] @ waves[channel])


def outvote(candidates: list[Candidate], reach: int) -> None:
    """Reject marks when most of the power within ``reach`` samples is broadband noise.

    Muscle shows on many channels, and by chance looks like an oscillation on a few.
    """
    starts, stops = bounds(candidates)
    power = np.array([candidate.power for candidate in candidates])
    is_good = np.array([not candidate.rejected for candidate in candidates], bool)
    is_noise = np.array(
        [
            c.rejected in ("noisy background", "broadband")
            or c.details.get("purity", 1) < LEAST_PURITY
            for c in candidates
        ]
    )
    votes = power * (is_good * 1.0 - is_noise)
    begun, ended = np.argsort(starts), np.argsort(stops)
    total = np.r_[0, np.cumsum(votes[begun])][np.searchsorted(starts[begun], stops + reach)]
    total -= np.r_[0, np.cumsum(votes[ended])][np.searchsorted(stops[ended], starts - reach)]
    for i in np.flatnonzero(is_good & (total < 0)):
        candidates[i].rejected = "broadband"
