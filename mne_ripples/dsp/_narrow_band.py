"""The filter bank, RMS and sliding background of von Ellenrieder et al. (2016)."""

from fractions import Fraction
from functools import cache

import numpy as np
from scipy import fft, signal

from .._jit import jit

RATE = 640.0
EDGES = (40.0, 46.0, 53.0, 61.0, 70.0, 80.0, 93.0, 107.0, 123.0, 142.0, 160.0)
NARROW_BANDS = tuple(zip(EDGES[:-1], EDGES[1:], strict=True))
_MAX_ITER = 200  # with SciPy's 25, two of the narrow filters silently stop short of equiripple


@cache
def wide_taps(band: tuple[float, float]) -> np.ndarray:
    """Return the equiripple band-pass of order 200, with 10 Hz transitions outside the band."""
    low, high = band
    edges = [0, low - 10, low, high, high + 10, RATE / 2]
    return signal.remez(201, edges, [0, 1, 0], weight=[10, 1, 1], fs=RATE, maxiter=_MAX_ITER)


@cache
def narrow_taps(band: tuple[float, float]) -> np.ndarray:
    """Return the equiripple band-pass of order 500, with 5 Hz transitions across the edges."""
    low, high = band
    edges = [0, low - 3.5, low + 1.5, high - 1.5, high + 3.5, RATE / 2]
    return signal.remez(501, edges, [0, 1, 0], weight=[10, 1, 1], fs=RATE, maxiter=_MAX_ITER)


def effective_duration(taps: np.ndarray) -> float:
    """Return the RMS width of an impulse response about its centre, in samples."""
    lags = np.arange(len(taps)) - len(taps) // 2
    return float(np.sqrt(np.average(lags**2, weights=taps**2)))


def resampling_ratio(sfreq: float) -> Fraction:
    """Return the ratio of small integers that takes ``sfreq`` nearest to 640 Hz."""
    return Fraction(RATE / sfreq).limit_denominator(max(256, round(sfreq / 8)))


def describe(piece: np.ndarray, sfreq: float, band: tuple[float, float]) -> tuple[float, ...]:
    """Return where a burst begins and ends, as shares of ``piece``, its frequency and its peak.

    The burst reaches as far as the signal is above a quarter of that peak.
    """
    size = max(round(2 * sfreq), len(piece))
    freqs = fft.rfftfreq(size, 1 / sfreq)
    inside = (freqs >= band[0]) & (freqs <= band[1])
    frequency = freqs[inside][np.abs(fft.rfft(piece, size))[inside].argmax()]
    peak = np.abs(piece).max()
    high = np.flatnonzero(np.abs(piece) >= peak / 4)
    return high[0] / len(piece), (high[-1] + 1) / len(piece), frequency, peak


class Resampled:
    """A block of signals, to be resampled and filtered in one step through its spectrum.

    Output sample ``k`` lies at input sample ``k / ratio``. Both ends of the block are
    spoilt over half the length of the filters.
    """

    def __init__(self, data: np.ndarray, ratio: Fraction) -> None:
        periods = fft.next_fast_len(-(-data.shape[1] // ratio.denominator), real=True)
        self.size = periods * ratio.numerator
        centered = data - data.mean(axis=1, keepdims=True)
        spectrum = fft.rfft(centered, periods * ratio.denominator)
        self._spectrum = spectrum[:, : self.size // 2 + 1] * np.float32(ratio)

    def filter(self, *filters: np.ndarray) -> np.ndarray:
        """Apply symmetric FIR filters in turn, each once and with its delay removed."""
        response = np.ones(self.size // 2 + 1, np.float32)
        for taps in filters:
            centered = np.roll(np.pad(taps, (0, self.size - len(taps))), -(len(taps) // 2))
            response *= fft.rfft(centered).real
        return fft.irfft(self._spectrum * response[: self._spectrum.shape[1]], self.size)


@jit()
def moving_rms(data: np.ndarray, half: int, start: int, stop: int) -> np.ndarray:
    """Return the RMS over ``2 * half + 1`` samples around each from ``start`` to ``stop``."""
    out = np.empty((len(data), stop - start), np.float32)
    share = 1.0 / (2 * half + 1)
    for row in range(len(data)):
        x = data[row, start - half : stop + half].astype(np.float64) ** 2
        total = x[: 2 * half].sum()
        for i in range(stop - start):
            total += x[i + 2 * half]
            out[row, i] = max(total * share, 0.0)
            total -= x[i]
    return np.sqrt(out)


class Background:
    """The trailing mean of an RMS that is clipped at ``clip`` times this background.

    Clipped events still raise the mean if they are frequent, so the first ``hold`` samples of each
    count as the background itself. The mean lags by ``delay`` samples, the reach of the RMS window.
    Feed it consecutive blocks; the first ``window`` samples of the first all get their plain mean.
    """

    def __init__(self, window: int, delay: int, clip: float, hold: int = 0) -> None:
        self._window, self.delay, self._clip, self._hold = window, delay, clip, hold
        self._history: np.ndarray | None = None

    def follow(self, rms: np.ndarray) -> np.ndarray:
        """Return the background at each sample of the next block."""
        n_plain = 0
        level = np.empty_like(rms)
        if self._history is None:
            n_plain = min(self._window, rms.shape[1])
            plain = rms[:, :n_plain]
            level[:, :n_plain] = plain.mean(axis=1, keepdims=True)
            self._history = np.repeat(level[:, :1], self._window + self.delay, axis=1)
            self._history[:, -n_plain:] = plain
            # From zero, a clipped mean could never rise again after a dropout.
            self._floor = np.maximum(1e-3 * level[:, 0], np.float32(1e-12))
            self._above = np.zeros(len(rms), np.int64)  # for how many samples, without a break
        state = self._history, self._above, self._floor
        _follow(rms, level, n_plain, *state, self._window, self._clip, self._hold)
        return np.maximum(level, self._floor[:, None], out=level)


@jit()
def _follow(
    rms: np.ndarray,
    level: np.ndarray,
    first: int,
    history: np.ndarray,
    above: np.ndarray,
    floor: np.ndarray,
    window: int,
    clip: float,
    hold: int,
) -> None:
    """Fill ``level`` from ``first`` on, and leave the latest clipped values in ``history``."""
    n_old, n_new = history.shape[1], rms.shape[1] - first
    clipped = np.empty(n_old + n_new, np.float32)
    share = 1.0 / window
    for row in range(len(rms)):
        clipped[:n_old] = history[row]
        total = clipped[:window].astype(np.float64).sum()
        for i in range(n_new):
            total += np.float64(clipped[i + window]) - clipped[i]
            mean = total * share
            level[row, first + i] = mean
            value, limit = rms[row, first + i], clip * max(mean, floor[row])
            above[row] = above[row] + 1 if value > limit else 0
            clipped[n_old + i] = mean if 0 < above[row] <= hold else min(value, limit)
        history[row] = clipped[n_new:]
