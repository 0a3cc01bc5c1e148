"""The traces of Migliorelli et al. (2017): with fixed weights, or with each window's own."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft, signal

from ...dsp._envelope import BandPass
from ...dsp._stockwell import Stockwell
from ...preprocessing._lead_field import LeadField
from ...preprocessing._recording import Chunk
from ...virtual_sensors._windowed import WindowedBeamformer
from .._stages._traces import Traces

# Gives the unit, in A m or the channel's own, of some traces at some samples of a chunk's data.
Units = Callable[[np.ndarray, np.ndarray], np.ndarray]


class FixedTraces:
    """Channels, or virtual sensors whose weights hold for the whole recording."""

    def __init__(self, traces: Traces, narrow: BandPass, wide: BandPass) -> None:
        self.traces, self.narrow, self.wide = traces, narrow, wide
        self.names, self.margin = traces.names, max(narrow.margin, wide.margin)

    def analytic(self, chunk: Chunk) -> tuple[np.ndarray, Units]:
        """Return the analytic signal of the traces in the ripple band, and their units."""
        if len(self.traces) < len(chunk.data):
            analytic = self.narrow.analytic(self.traces.project(chunk.data))
        else:
            analytic = self.traces.project(self.narrow.analytic(chunk.data))
        return np.ascontiguousarray(analytic), lambda rows, _: self.traces.units[rows]

    def spectra(
        self, chunk: Chunk, stockwell: Stockwell, rows: np.ndarray, samples: np.ndarray
    ) -> np.ndarray:
        """Return the power spectra of the wide-band traces at some samples of a chunk's data."""
        return stockwell.power_at(self.wide(self.traces.project(chunk.data)), rows, samples)


class WindowedTraces:
    """Virtual sensors whose weights follow the data, with the same methods."""

    def __init__(
        self,
        field: LeadField,
        covariances: Callable[[bool], np.ndarray],
        reg: float,
        filters: tuple[BandPass, BandPass],
        window: int,
        hop: int,
        context: int,
    ) -> None:
        self._gain, self._covariances, self._reg = field.gain, covariances, reg
        self.narrow, self.wide = filters
        self._hop, self._context = hop, context
        self._sliding = WindowedBeamformer(field.gain, covariances(False), reg, self.narrow, window)
        self.names = np.array(field.names, object)
        self.margin = max(self.narrow.margin, self.wide.margin) + 2 * window

    @cached_property
    def _around_events(self) -> WindowedBeamformer:
        length = self._sliding.length + 2 * self._context
        return WindowedBeamformer(self._gain, self._covariances(True), self._reg, self.wide, length)

    def analytic(self, chunk: Chunk) -> tuple[np.ndarray, Units]:
        """Return the analytic signal of the traces in the ripple band, and their units."""
        n_times = chunk.data.shape[1]
        skip = (chunk.margin - chunk.start) % self._hop  # windows must not move with the chunks
        traces, moments = self._sliding.sliding(self.narrow(chunk.data)[:, skip:], self._hop)
        traces = np.pad(traces, [(0, 0), (skip, 0)])
        analytic = signal.hilbert(traces, fft.next_fast_len(n_times))[:, :n_times]

        def units(rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
            nearest = np.rint((samples - skip - self._sliding.length / 2) / self._hop).astype(int)
            return moments[rows, nearest.clip(0, moments.shape[1] - 1)]

        return np.ascontiguousarray(analytic, np.complex64), units

    def spectra(
        self, chunk: Chunk, stockwell: Stockwell, rows: np.ndarray, samples: np.ndarray
    ) -> np.ndarray:
        """Return the power spectra of the wide-band traces at some samples of a chunk's data.

        Events that peak within one window's length share their weights.
        """
        beamformer = self._around_events
        data = beamformer.whiten(self.wide(chunk.data))
        lefts = samples - (samples + chunk.start - chunk.margin) % self._sliding.length
        lefts -= self._context
        power = np.empty((len(stockwell.freqs), len(rows)), np.float32)
        for left in np.unique(lefts):
            some = np.flatnonzero(lefts == left)
            traces = beamformer.windows(data[None, :, left : left + beamformer.length], rows[some])
            power[:, some] = stockwell.power_at(
                traces[0][0], np.arange(len(some)), samples[some] - left
            )
        return power
