"""One source of traces, whether they are virtual sensors or the recording's own channels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...preprocessing._recording import Recording
from ...virtual_sensors._beamformer import VirtualSensors

# Values in one projected block: 4 MB of float32 stays in the processor's cache.
_BLOCK = 1 << 20


@dataclass(frozen=True)
class Traces:
    """What a detector looks at.

    Linear steps (filters, Hilbert and wavelet transforms) commute with the projection. So
    apply them to the recording's chunks, and hand the result to `blocks` or `project`.
    """

    names: np.ndarray
    units: np.ndarray  # A m, or the channel's SI unit, per unit of a trace
    weights: np.ndarray | None  # float32 (n_traces, n_channels); None for the channels themselves

    @classmethod
    def of(cls, recording: Recording, sensors: VirtualSensors | None = None) -> "Traces":
        """Return the virtual sensors, or without them the recording's channels."""
        if sensors is None:
            return cls(np.array(recording.ch_names, object), np.asarray(recording.scale), None)
        weights = sensors.weights * recording.scale
        # Rows of unit length keep squares inside float32's range, whatever the normalisation.
        norms = np.linalg.norm(weights, axis=1)
        norms[norms == 0] = 1.0
        weights = (weights / norms[:, None]).astype(np.float32)
        return cls(np.array(sensors.names, object), sensors.moments * norms, weights)

    def __len__(self) -> int:
        return len(self.names)

    def project(self, data: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Turn real or complex (n_channels, ...) into the chosen traces, (n_rows, ...)."""
        if self.weights is None:
            return data[rows]
        is_complex = np.iscomplexobj(data)
        data = data.astype(np.complex64 if is_complex else np.float32, copy=False)
        if data.strides[-1] != data.itemsize:
            data = np.ascontiguousarray(data)
        # The weights are real, so a real product does it in half the time of a complex one.
        out = self.weights[rows] @ data.reshape(len(data), -1).view(np.float32)
        return out.view(data.dtype).reshape(len(out), *data.shape[1:])

    def blocks(self, data: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield ``(rows, project(data, rows))`` for cache-sized blocks of traces."""
        data = np.ascontiguousarray(data)
        # Under about 128 rows the product is bound by reading the data, not by arithmetic.
        size = max(128, 4 * _BLOCK // max(data[0].nbytes, 1))
        for first in range(0, len(self), size):
            rows = slice(first, min(first + size, len(self)))
            yield rows, self.project(data, rows)

    def sketch(self, cov: np.ndarray, tolerance: float) -> tuple[np.ndarray, "Traces"]:
        """Return a matrix that mixes the channels into fewer components, and traces of those.

        For data of covariance ``cov``, no trace loses more than a share ``tolerance`` of its power.
        """
        weights = np.eye(len(self)) if self.weights is None else self.weights.astype(float)
        values, vectors = np.linalg.eigh(cov)
        live = values > 1e-10 * values[-1]
        roots, vectors = np.sqrt(values[live]), vectors[:, live]
        white = weights @ vectors * roots
        unit = white / (np.linalg.norm(white, axis=1, keepdims=True) + 1e-30)
        axes = np.linalg.eigh(unit.T @ unit)[1]
        lost = np.cumsum((unit @ axes) ** 2, axis=1).max(axis=0)
        axes = axes[:, lost > tolerance]
        mix = axes.T @ (vectors / roots).T
        return mix.astype(np.float32), replace(self, weights=(white @ axes).astype(np.float32))
