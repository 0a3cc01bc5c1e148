"""The scan over a recording's own channels, each judged against its own background."""

from __future__ import annotations

from collections import Counter

import numpy as np
from scipy import ndimage

from ...dsp._gabor import GaborBank
from ...preprocessing._recording import Recording
from ._candidates import COMMON, NOISY, Candidate, Detection, bounds
from ._frames import Frames, Search, Seen
from ._levels import EVENT, FOLLOW, own_level, quiet_mean, running_level
from ._noise import sample_frames
from ._patterns import Patterns
from ._threshold import allow_for_estimate, find_threshold
from ._waveform import BATCH

FEWEST_CHANNELS = 8  # to speak of most channels; with fewer, one ripple may reach them all
_BACKGROUND_FRAMES = 3000  # 60 s, which give each channel's spectrum to 2%
_APART = 3  # frames; the waveform test looks further than this around a peak
_REACHED = 16.0  # the power at which another channel shows a burst: one in 3000 in noise


class ChannelSearch(Search):
    """Finds peaks of power in single channels, where no field tells the brain from artefacts."""

    def __init__(
        self,
        recording: Recording,
        bank: GaborBank,
        band: tuple[float, float],
        rate: float,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(recording, bank, band)
        frames = sample_frames(recording, bank, _BACKGROUND_FRAMES)[1]
        self.background = quiet_mean(frames[:, 0] ** 2 + frames[:, 1] ** 2) / 2
        self._apart = _share_no_contact(recording.ch_names)
        ones = np.ones((len(bank.freqs), 1, 1), np.float32)
        one = Patterns.make(ones[0, None], ones)
        threshold = find_threshold(one, ones, bank, rate / len(recording.ch_names), rng)
        counts = [
            bank.independent_frames(frames.shape[2], 2 * bank.hop),
            # A median is worth about two thirds of as many samples in a mean.
            bank.independent_frames(2 * FOLLOW, bank.hop) * bank.independent_freqs * 2 / 3,
        ]
        self.threshold = allow_for_estimate(threshold, 1 / np.sum(np.reciprocal(counts)))

    def look(self, frames: Frames) -> Seen:
        """Return what one chunk holds."""
        bank, data, peaks, levels = self.bank, frames.chunk.data, [], []
        # Wilson and Hilferty's (1931) median of a mean of exponential variables.
        median = 2 * (1 - 1 / (9 * bank.independent_freqs)) ** 3
        for first in range(0, len(data), 16):
            rows = slice(first, first + 16)
            power = bank.power(data[rows], frames.column(0), len(frames.centres), bank.hop)
            power /= self.background.T[rows, :, None]
            best = power.max(axis=1)
            level = running_level(power.mean(axis=1) / median, best, 2 * EVENT)
            power /= level[:, None]
            best /= level
            is_peak = best == ndimage.maximum_filter1d(best, 2 * _APART + 1, axis=1)
            found = np.argwhere((is_peak & (best > self.threshold))[:, frames.own])
            for row, frame in (found + [0, frames.own.start]).tolist():
                freq = int(power[row, :, frame].argmax())
                raised = own_level(power[row], freq, frame, bank)
                peaks.append((first + row, frame, freq, float(best[row, frame]), raised))
            levels.append(level)
        level, candidates = np.vstack(levels), []
        for start in range(0, len(peaks), BATCH):
            candidates += self._judge(frames, peaks[start : start + BATCH], level)
        return Seen(candidates, frames.centres[frames.ticks], level[:, frames.ticks].T)

    def _judge(
        self, frames: Frames, peaks: list[tuple[int, int, int, float, float]], level: np.ndarray
    ) -> list[Candidate]:
        reach, recording = self.waveform.reach, self.recording
        verdicts = self.waveform.judge(
            np.array([frames.around(frame, reach)[channel] for channel, frame, *_ in peaks])
        )
        bursts, candidates = verdicts.bursts, []
        amplitudes, snrs = bursts.amplitude * verdicts.units, bursts.amplitude / bursts.noise
        frequencies = bursts.frequency.clip(*self.band)
        for row, (channel, frame, freq, power, raised) in enumerate(peaks):
            detection = Detection(
                channel,
                *self.bounds(int(frames.centres[frame]), bursts.start[row], bursts.stop[row]),
                amplitudes[row] * recording.scale[channel],
                snrs[row],
                recording.ch_positions[channel],
            )
            reason = NOISY if power < raised * self.threshold else ""
            candidate = Candidate([detection], frequencies[row], power, reason)
            verdicts.record(row, candidate)
            if candidate.is_possible and not reason:
                waves = frames.around(frame, self.bank.half) @ self.bank.atoms[freq].T
                self._compare_channels(candidate, waves, self.background[freq] * level[:, frame])
            candidates.append(candidate)
        return candidates

    def _compare_channels(self, candidate: Candidate, waves: np.ndarray, noise: np.ndarray) -> None:
        """See whether no other contact shows a wave, or most do: it then is the reference's."""
        recording, channel = self.recording, candidate.best.sensor
        is_reached = waves[:, 0] ** 2 + waves[:, 1] ** 2 > _REACHED * noise
        candidate.is_alone = not (is_reached & self._apart[channel]).any()
        if recording.modality != "meg" and len(waves) >= FEWEST_CHANNELS:
            shares = waves @ waves[channel] * recording.scale
            if np.count_nonzero(shares > shares[channel] / 2) > len(waves) / 2:
                candidate.rejected = COMMON


def _share_no_contact(names: list[str]) -> np.ndarray:
    """Tell for each two channels whether they are neither the same nor pairs with one contact."""
    parts = [set(name.split("-")) for name in names]
    counts = Counter(part for own in parts for part in own)
    contacts = [{part for part in own if counts[part] <= 2} for own in parts]  # not a reference
    return np.array([[not a & b for b in contacts] for a in contacts]) & ~np.eye(
        len(names), dtype=bool
    )


def outvote(candidates: list[Candidate], reach: int) -> None:
    """Reject marks when most of the power within ``reach`` samples is noise on other channels.

    Muscle shows on many channels, and by chance looks like an oscillation on a few.
    """
    starts, stops = bounds(candidates)
    power = np.array([candidate.power for candidate in candidates])
    is_noise = np.array([c.is_noise or c.rejected == COMMON for c in candidates], bool)
    is_open = np.array([not c.rejected and c.is_possible for c in candidates], bool)
    is_good = is_open & ~is_noise
    channels = np.array([candidate.best.sensor for candidate in candidates], int)
    order = np.argsort(starts)
    first = np.searchsorted(np.maximum.accumulate(stops[order]), starts - reach)
    last = np.searchsorted(starts[order], stops + reach)
    for i in np.flatnonzero(is_open):
        near = order[first[i] : last[i]]
        near = near[stops[near] >= starts[i] - reach]
        noise = near[is_noise[near] & (channels[near] != channels[i])]
        # One or two noisy neighbours may be the same patch of cortex, seen from afar.
        if len(noise) > 2 and len(set(channels[noise])) > 2:
            if power[noise].sum() > power[near[is_good[near]]].sum():
                candidates[i].rejected = "broadband"
