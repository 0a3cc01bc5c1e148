"""A cheap first look that passes on the few cells where some source may exceed the threshold.

Neighbouring sources have nearly the same fields, so a few patterns span a whole cluster of
them. The power in that span is, but for the small part left out, at least each member's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._jit import jit
from ..._parallel import thread_map
from ._patterns import best_power, block_grams, gram_roots

_SIZE = 8  # patterns a cluster: two orientations and their three spatial derivatives
_CAPTURED = 0.85  # of every member's whitened power, at least; typical members keep 97%
_KEPT = 0.985  # of the clusters' whitened power, in the subspace that the data are reduced to
_FEWEST_KEPT = 64  # dimensions, since the noise level is measured in the same subspace


def cluster_fields(fields: np.ndarray, positions: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """Return (n_clusters, size, n_channels) fields that span all sources' between them."""
    unit = _orthonormal(fields, whitener)
    # With few channels, eight patterns would span most of the noise too.
    size = int(min(_SIZE, max(fields.shape[1], len(whitener) // 6), len(fields) * fields.shape[1]))
    pending, clusters = [np.flatnonzero(unit.any(axis=(1, 2)))], []
    while pending:
        members = pending.pop()
        offsets = positions[members] - positions[members].mean(axis=0)
        spread, axes = np.linalg.eigh(offsets.T @ offsets / len(members))
        if spread[-1] < 0.02**2:  # wider clusters never pass
            rows = unit[members].reshape(-1, len(whitener))
            basis = _leading_rows(rows[:: len(rows) // 150 | 1], size)
            captured = ((rows @ basis.T) ** 2).sum(axis=1) + 1 - (rows**2).sum(axis=1)
            if len(members) == 1 or captured.reshape(len(members), -1).mean(1).min() >= _CAPTURED:
                clusters.append(basis)
                continue
        pending += np.array_split(members[np.argsort(offsets @ axes[:, -1], kind="stable")], 2)
    return (np.array(clusters) @ np.linalg.pinv(whitener).T).astype(np.float32)


def _orthonormal(fields: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """Whiten each site's patterns, and make them orthonormal."""
    white = (fields.reshape(-1, fields.shape[2]) @ whitener.T).reshape(*fields.shape[:2], -1)
    return gram_roots(block_grams(white)).transpose(0, 2, 1) @ white


def _leading_rows(rows: np.ndarray, size: int) -> np.ndarray:
    """Return the first right singular vectors, padded with zeros to ``size``."""
    values, vectors = np.linalg.eigh(rows @ rows.T)
    keep = np.flatnonzero(values > 1e-4 * values[-1])[::-1][:size]
    basis = np.zeros((size, rows.shape[1]), np.float32)
    basis[: len(keep)] = (vectors[:, keep] / np.sqrt(values[keep])).T @ rows
    return basis


@dataclass(frozen=True)
class Screen:
    """For each frequency, a reduction of the data and the clusters within it."""

    reducers: np.ndarray  # (n_freqs, n_channels, n_kept): whiten, and keep what sources span
    bases: np.ndarray  # (n_freqs, n_kept, size * n_clusters)
    size: int

    @classmethod
    def make(cls, clusters: np.ndarray, whiteners: np.ndarray) -> Screen:
        """Prepare the clusters for each frequency's whitener."""

        def decompose(whitener: np.ndarray) -> tuple[np.ndarray, ...]:
            rows = _orthonormal(clusters, whitener).transpose(1, 0, 2).reshape(-1, len(whitener))
            values, vectors = np.linalg.eigh(rows.T @ rows)
            return rows, values[::-1], vectors[:, ::-1]

        parts = list(thread_map(decompose, whiteners))
        share = np.cumsum(np.mean([values for _, values, _ in parts], axis=0))
        n_kept = max(int(np.searchsorted(share, _KEPT * share[-1])) + 1, _FEWEST_KEPT)
        kept = np.array([vectors[:, :n_kept] for *_, vectors in parts])
        bases = [(rows @ axes).T for (rows, *_), axes in zip(parts, kept, strict=True)]
        return cls(whiteners.transpose(0, 2, 1) @ kept, np.array(bases), clusters.shape[1])

    def reduce(self, coefficients: np.ndarray) -> np.ndarray:
        """Whiten and reduce Gabor coefficients to (n_freqs, 2, n_frames, n_kept)."""
        n_freqs, _, n_frames, n_channels = coefficients.shape
        flat = coefficients.reshape(n_freqs, -1, n_channels) @ self.reducers
        return flat.reshape(n_freqs, 2, n_frames, -1)

    def power(self, reduced: np.ndarray) -> np.ndarray:
        """Return the best cluster's power, (n_freqs, n_frames)."""
        n_freqs, _, n_frames, n_kept = reduced.shape
        out = np.empty((n_freqs, n_frames), np.float32)
        for freq in range(n_freqs):
            products = reduced[freq].reshape(-1, n_kept) @ self.bases[freq]
            out[freq] = _best_cluster(products.reshape(2, n_frames, self.size, -1))
        return out

    def power_at(self, freq: int, cells: np.ndarray) -> np.ndarray:
        """Return the same for Gabor coefficients (n_cells, 2, n_channels) of one frequency."""
        products = cells.transpose(1, 0, 2) @ self.reducers[freq] @ self.bases[freq]
        return _best_cluster(products.reshape(2, len(cells), self.size, -1))


@jit(fastmath=True)
def _best_cluster(products: np.ndarray) -> np.ndarray:
    _, n_frames, size, n_clusters = products.shape
    out = np.empty(n_frames, np.float32)
    real, imag, cross = np.empty((3, n_clusters), np.float32)
    for frame in range(n_frames):
        real[:] = imag[:] = cross[:] = 0
        for i in range(size):
            a, b = products[0, frame, i], products[1, frame, i]
            for c in range(n_clusters):
                real[c] += a[c] * a[c]
                imag[c] += b[c] * b[c]
                cross[c] += a[c] * b[c]
        for c in range(n_clusters):
            real[c] = best_power(real[c], imag[c], cross[c])
        out[frame] = real.max()
    return out
