"""Tell an oscillation from the ringing of a sharp transient, and measure it.

A short stretch of one trace is whitened in the frequency domain. A transient is anything whose
spectrum is smooth about one instant; an oscillation is a Gaussian-windowed sinusoid. Whichever
explains more is taken first, so an oscillation on top of a transient is judged by what is left
once the transient is projected out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

_LENGTH = 24  # of the stretch, in SDs of the search window
_WIDTHS = 2 ** np.arange(-1.5, 1.6, 0.5)  # of an oscillation, in the same unit
_FINER = 2 ** np.linspace(-0.25, 0.25, 9)
_FEWEST_CYCLES = 3.6  # within 2 SDs either side; the usual rule of four, less one grid step
# SDs of the Gaussian pulses whose spectra span a transient's, in cycles of the band's low edge.
_SHARPNESS = np.array([0.0, 0.13, 0.24, 0.4, 0.65])
# A transient has about 10 more free parameters than an oscillation: Akaike's penalty for them.
_PENALTY = 20.0
# What a nuisance's model may leave behind, as a share of its power in one atom and in all.
_MISFIT, _MISFIT_OF_ALL = 0.04, 5e-4
_MOST_NUISANCES = 4
_SLOW = 3.0  # a spike's power below the band is at least this many times that within it


@dataclass(frozen=True)
class Oscillation:
    """The best oscillation in a stretch; times are in seconds from its middle."""

    time: float
    sd: float
    frequency: float
    power: float  # chi-square with 2 degrees of freedom in noise, beyond any nuisance
    amplitude: float
    noise: float  # RMS of the background in the band
    purity: float  # its share of the excess power in the band while it lasts
    nuisance: str  # the first thing removed: "", "sharp transient" or "outside band"
    removed: np.ndarray  # (n_bins, n) orthonormal spectra that were projected out
    weights: np.ndarray  # (n_bins,) that whiten the spectrum


class OscillationFitter:
    """Fits stretches of traces that share a sampling rate and a band."""

    def __init__(self, sfreq: float, band: tuple[float, float], sd: float, top: float) -> None:
        self.sfreq, self.band, self.sd = sfreq, band, sd
        self.size = 2 * fft.next_fast_len(round(_LENGTH * sd * sfreq / 2), real=True)
        ramp = np.minimum(np.arange(self.size), np.arange(self.size)[::-1]) / (0.2 * self.size)
        self._taper = (np.sin(np.pi / 2 * np.minimum(ramp, 1)) ** 2).astype(np.float32)  # Tukey
        freqs = fft.rfftfreq(self.size, 1 / sfreq)
        # Looking beyond the band shows whether its power is only the flank of something else.
        self._bins = np.flatnonzero((freqs >= band[0] / 2) & (freqs <= min(1.35 * band[1], top)))
        self.freqs = freqs = freqs[self._bins]
        self._inside = (freqs >= band[0]) & (freqs <= band[1])
        step = np.exp(2j * np.pi * freqs / sfreq)
        self._undo = step ** (self.size // 2) / (step - 1)  # centres time, undoes the difference
        widths, centres = np.meshgrid(sd * _WIDTHS, freqs, indexing="ij")
        usable = 4 * widths * centres >= _FEWEST_CYCLES
        self._widths, self._centres = widths[usable], centres[usable]
        self._shapes = self._shape(self._widths[:, None], self._centres[:, None])
        self._times = sd * np.arange(-3, 3.1, 0.25)
        self._instants = np.arange(-6 * sd, 6 * sd, 0.15 / freqs[-1])
        self._time_phases, self._instant_phases = map(self._phases, (self._times, self._instants))
        self._pulses = self._shape(_SHARPNESS[:, None] / band[0], 0.0).T

    def spectrum(self, data: np.ndarray) -> np.ndarray:
        """Return the spectrum of ``size + 1`` samples, with time zero at sample ``size / 2``."""
        return fft.rfft(np.diff(data) * self._taper)[..., self._bins] * self._undo

    def fit(self, trace: np.ndarray, middle: int, good: slice) -> Oscillation:
        """Fit the stretch around ``middle``; ``trace[good]`` shows the background."""
        good = good if len(trace[good]) > self.size + 1 else slice(None)
        away = np.abs(np.arange(len(trace)) - middle) / self.sfreq / self.sd
        weights = self._whitening(
            trace[good], np.sin(np.pi / 4 * np.clip(away[good] - 3, 0, 2)) ** 2
        )
        left = weights * self.spectrum(trace[middle - self.size // 2 : middle + self.size // 2 + 1])
        whole, shapes = left, self._shapes * weights
        pulses = np.linalg.qr(self._pulses * weights[:, None])[0]
        removed, nuisance = np.empty((len(left), 0), complex), ""
        clutter = np.zeros_like(left)
        # A burst's spectrum has a width, and it counts if its core reaches the band.
        slack = 1 / (2 * np.pi * np.maximum(self._widths, self.sd))
        inside = np.abs(self._centres - np.mean(self.band)) <= np.ptp(self.band) / 2 + slack
        for count in range(_MOST_NUISANCES + 1):
            power = self._oscillations(shapes, left, whole - left, removed)
            row, column = np.unravel_index(power.argmax(), power.shape)
            sharp = np.sum(np.abs((pulses.T * left) @ self._instant_phases) ** 2, axis=0)
            # Sharp transients come in bunches, so a further one needs less evidence.
            if sharp.max() - _PENALTY > max(power[row, column] - bool(count) * _PENALTY / 2, 0):
                kind, new = (
                    "sharp transient",
                    pulses * self._instant_phases[:, [sharp.argmax()]].conj(),
                )
            elif not inside[row] and power[row, column] > _PENALTY:
                atom = shapes[row] * self._time_phases[:, column].conj()
                kind, new = (
                    "outside band",
                    atom[:, None] * np.vander(self.freqs - self._centres[row], 3),
                )
            else:
                break
            nuisance = nuisance or kind
            if count == _MOST_NUISANCES:  # too tangled to vouch for any oscillation
                power[:] = 0
                break
            removed = np.linalg.qr(np.c_[removed, new])[0]
            taken = removed @ (removed.conj().T @ left)
            left = left - taken
            if not self._is_slow(taken):
                clutter += taken
        power[~inside] = -np.inf
        row, column = np.unravel_index(power.argmax(), power.shape)
        # The grid's widths are too far apart to serve as durations.
        widths, time = self._widths[row] * _FINER, self._times[column]
        atoms = self._shape(widths[:, None], self._centres[row]) * weights
        atoms = atoms * self._time_phases[:, column].conj()
        atoms -= atoms @ removed.conj() @ removed.T
        norms = np.sum(np.abs(atoms) ** 2, axis=1)
        sizes = atoms.conj() @ left / norms
        best = np.argmax(np.abs(sizes) ** 2 * norms)
        atom, size, width = atoms[best], sizes[best], widths[best]
        density = 2 / weights[self._inside] ** 2 / self.size
        return Oscillation(
            time=float(time),
            sd=float(width),
            frequency=float(np.clip(self._centres[row], *self.band)),
            power=float(power[row, column]),
            amplitude=float(2 * abs(size) / (np.sqrt(2 * np.pi) * width * self.sfreq)),
            noise=float(np.sqrt(2 * density.sum() / self.size)),
            purity=self._purity(size * atom, left + clutter, time, width),
            nuisance=nuisance,
            removed=removed,
            weights=weights,
        )

    def probes(self, found: Oscillation, times: np.ndarray, sd: float) -> np.ndarray:
        """Return filters, (n_bins, n_times), that read the oscillation from any ``spectrum``.

        They are blind to the nuisances, and white noise gives both parts its own variance.
        """
        # Other channels may hold mains or head-position coils just outside the band.
        near = np.abs(self.freqs - np.mean(self.band)) <= np.ptp(self.band) / 2 + 0.16 / self.sd
        atoms = (self._shape(sd, found.frequency) * found.weights * near)[:, None]
        atoms = atoms * self._phases(times).conj()
        removed, sizes, _ = np.linalg.svd(found.removed * near[:, None], full_matrices=False)
        removed = removed[:, sizes > 0.1]
        atoms -= removed @ (removed.conj().T @ atoms)
        probes = atoms.conj() * found.weights[:, None]
        return probes / np.linalg.norm(probes, axis=0) / np.sqrt(self.size / 2)

    def _shape(self, sd: np.ndarray | float, frequency: np.ndarray | float) -> np.ndarray:
        shape = np.exp(-2 * (np.pi * sd * (self.freqs - frequency)) ** 2)
        return np.where(shape > 1e-9, shape, 0.0)  # subnormal numbers are slow

    def _phases(self, times: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * self.freqs[:, None] * times)

    def _whitening(self, trace: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """Return weights that give the background, where ``mask`` is 1, a power of 2 a bin."""
        stretches, masks = (
            sliding_window_view(values, self.size)[:: self.size // 4]
            for values in (np.diff(trace), mask[1:])
        )
        tapers = masks * self._taper
        power = np.abs(fft.rfft(stretches * tapers)[:, self._bins] * self._undo) ** 2
        power /= np.mean(tapers**2, axis=1, keepdims=True)
        # Medians over time keep the events out; a plain mean follows once they are clipped.
        rough = np.median(power, axis=0) / np.log(2)
        smooth = np.exp(ndimage.median_filter(np.log(rough + 1e-30), 13, mode="nearest"))
        clipped = np.minimum(power, 4 * smooth).mean(axis=0) / (1 - np.exp(-4))
        smooth = (
            ndimage.uniform_filter1d(clipped * self.freqs**2, 9, mode="nearest") / self.freqs**2
        )
        is_line = rough > (1 + 8 / np.sqrt(len(power))) * smooth
        return np.sqrt(2 / np.maximum(np.where(is_line, rough, smooth), 1e-30))

    def _oscillations(
        self, shapes: np.ndarray, left: np.ndarray, fitted: np.ndarray, removed: np.ndarray
    ) -> np.ndarray:
        """Return the power of every atom beyond the nuisances, (n_shapes, n_times)."""
        columns = np.c_[left, fitted, removed][:, :, None] * self._time_phases[:, None]
        products = (shapes @ columns.reshape(len(left), -1).view(float)).view(complex)
        products = (products.real**2 + products.imag**2).reshape(len(shapes), -1, len(self._times))
        norms = np.sum(shapes**2, axis=1, keepdims=True)
        free = np.maximum(norms - products[:, 2:].sum(axis=1), 0.05 * norms)
        misfit = _MISFIT * products[:, 1] / norms + _MISFIT_OF_ALL * np.vdot(fitted, fitted).real
        return products[:, 0] / free - misfit

    def _is_slow(self, spectrum: np.ndarray) -> bool:
        """Tell whether power falls with frequency, as a spike's does and muscle's does not."""
        power, low = np.abs(spectrum) ** 2, self.band[0]
        below, above = power[self.freqs < low], power[self.freqs > 1.25 * low]
        return not len(above) or bool(below.mean() > _SLOW * above.mean())

    def _purity(self, fitted: np.ndarray, left: np.ndarray, time: float, sd: float) -> float:
        """Return the oscillation's share of the power that noise does not explain."""
        times = np.arange(len(left)) / len(left) * self.size / self.sfreq
        period, reach = self.size / self.sfreq, sd + 2 * self.sd
        window = np.exp(-0.5 * (((times - time + period / 2) % period - period / 2) / reach) ** 4)
        own, rest = (
            window @ np.abs(fft.ifft(part, norm="ortho")) ** 2 for part in (fitted, left - fitted)
        )
        excess = rest - 2 * window.sum() - 2 * np.sqrt(window @ window)  # beyond one SD of noise
        return float(own / max(own + max(excess, 0), 1e-30))
