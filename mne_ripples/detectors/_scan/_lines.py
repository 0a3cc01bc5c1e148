"""Remove mains lines from single channels, where no spatial filter can."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage, special

from ...preprocessing._recording import Recording
from ...preprocessing._spans import sample_spans

_PIECE = 2.0  # s, for a spectrum with bins 0.5 Hz apart
_STANDS_OUT = 10.0  # times the spectrum beside it; a weaker line adds little to an atom's noise
_MOST_LINES = 12
# The SD of the window over which a line's amplitude and phase are followed. A ripple at the
# line's own frequency is twenty times shorter, and keeps nearly all of its amplitude.
_FOLLOW = 0.35


class WithoutLines(Recording):
    """A view of a recording from which the steady oscillations near a band are subtracted."""

    def __init__(self, recording: Recording, band: tuple[float, float]) -> None:
        vars(self).update(vars(recording))
        self.lines = _find_lines(recording, band)

    def read(self, start: int, stop: int, span: Sequence[int] | None = None) -> np.ndarray:
        """Read as ``Recording.read`` does, less the lines."""
        if not len(self.lines):
            return super().read(start, stop, span)
        first, last = self.span_at((start + stop) // 2) if span is None else span
        reach = round(4 * _FOLLOW * self.sfreq)
        low, high = max(start - reach, first), min(stop + reach, last)
        data = super().read(low, high, (first, last))
        # The lines are fitted to good samples only, faded out so that slow waves do not leak.
        samples = np.arange(low, high)
        inward = np.minimum(samples - low, high - 1 - samples) / self.sfreq
        weights = special.ndtr((inward - 0.06) / 0.012).astype(np.float32)
        size = fft.next_fast_len(len(samples) + reach, real=True)
        freqs = fft.rfftfreq(size, 1 / self.sfreq)
        bumps = np.exp(-2 * (np.pi * _FOLLOW * (freqs - np.r_[0, self.lines][:, None])) ** 2)
        centred = (data - data.mean(axis=1, keepdims=True)) * weights
        lines = fft.irfft(fft.rfft(centred, size) * bumps[1:].sum(axis=0, dtype=np.float32), size)
        share = fft.irfft(fft.rfft(weights, size) * bumps[0], size)
        data -= lines[:, : len(samples)] / share[: len(samples)].astype(np.float32)
        pad = max(low - start, 0), max(stop - high, 0)
        return np.pad(
            data[:, max(start - low, 0) : stop - low], [(0, 0), pad], "reflect", reflect_type="odd"
        )


def _find_lines(recording: Recording, band: tuple[float, float]) -> np.ndarray:
    """Return the frequencies at which any channel has a narrow peak throughout."""
    size = round(_PIECE * recording.sfreq)
    spans = recording.spans[np.diff(recording.spans)[:, 0] >= size]
    if not len(spans):
        return np.empty(0)
    freqs = fft.rfftfreq(size, 1 / recording.sfreq)
    near = (freqs > band[0] / 2) & (freqs < 1.35 * band[1])
    spectra = []
    for start, _, index in sample_spans(spans, size, 16 * size):
        start = min(start, spans[index, 1] - size)
        data = recording.read(start, start + size)
        data = (data - data.mean(axis=1, keepdims=True)) * np.hanning(size)
        spectra.append(np.abs(fft.rfft(data)[:, near]) ** 2)
    power = np.median(spectra, axis=0)
    floor = ndimage.median_filter(power, (1, 21), mode="mirror")
    height = np.max(power / np.maximum(floor, 1e-30), axis=0)
    # Among few spectra, noise alone reaches higher.
    is_line = height > max(_STANDS_OUT, 40 / len(spectra))
    peaks = np.flatnonzero(is_line & (height == ndimage.maximum_filter1d(height, 9)))
    peaks = peaks[np.argsort(-height[peaks])[:_MOST_LINES]]
    around = np.clip(peaks[:, None] + np.arange(-1, 2), 0, len(height) - 1)
    return np.sum(freqs[near][around] * height[around], axis=1) / height[around].sum(axis=1)
