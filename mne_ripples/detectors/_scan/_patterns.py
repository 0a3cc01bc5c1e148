"""Sets of field patterns, and the whitened power that each explains."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._jit import jit


@dataclass(frozen=True)
class Patterns:
    """Sites, each with a few field patterns that a source there can combine in one phase."""

    fields: np.ndarray  # (n_sites, n_patterns, n_channels)
    roots: np.ndarray  # (n_freqs, n_sites, n_patterns, n_patterns): orthonormalise once whitened

    @classmethod
    def make(cls, fields: np.ndarray, whiteners: np.ndarray) -> Patterns:
        """Prepare fields for whiteners of shape (n_freqs, rank, n_channels)."""
        size = np.linalg.norm(fields, axis=(1, 2), keepdims=True)
        unit = np.ascontiguousarray(fields / np.where(size > 0, size, 1), np.float32)
        grams = []
        for whitener in whiteners:
            white = (unit.reshape(-1, unit.shape[2]) @ whitener.T).reshape(*unit.shape[:2], -1)
            grams.append(block_grams(white))
        return cls(unit, gram_roots(np.array(grams)))

    def products(self, filtered: np.ndarray) -> np.ndarray:
        """Return (n_sites, n_patterns, n) for columns of inverse covariance times data."""
        flat = self.fields.reshape(-1, self.fields.shape[2]) @ filtered
        return flat.reshape(*self.fields.shape[:2], -1)

    def project(self, filtered: np.ndarray, freq: int) -> np.ndarray:
        """Return the same on each site's orthonormal patterns."""
        return self.roots[freq].transpose(0, 2, 1) @ self.products(filtered)

    def power(self, filtered: np.ndarray, freqs: np.ndarray) -> np.ndarray:
        """Return (n_cells, n_sites) from ``filtered``, (n_cells, 2, n_channels)."""
        flat = (
            filtered.reshape(-1, filtered.shape[2]) @ self.fields.reshape(-1, filtered.shape[2]).T
        )
        return _power(flat.reshape(len(filtered), 2, *self.fields.shape[:2]), self.roots, freqs)

    def best(self, filtered: np.ndarray, freqs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's highest power, and the site that has it."""
        power, sites = np.empty(len(freqs), np.float32), np.empty(len(freqs), int)
        for start in range(0, len(freqs), 128):  # so that the products stay small
            rows = slice(start, start + 128)
            every = self.power(filtered[rows], freqs[rows])
            power[rows], sites[rows] = every.max(axis=1), every.argmax(axis=1)
        return power, sites


@jit(fastmath=True, inline="always")
def best_power(real: float, imag: float, cross: float) -> float:
    """Return the power along the best real orientation, from the parts' Gram matrix."""
    half = np.float32(0.5)
    return half * (real + imag) + np.sqrt((half * (real - imag)) ** 2 + cross**2)


@jit(fastmath=True)
def _power(products: np.ndarray, roots: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    n_cells, _, n_sites, n_patterns = products.shape
    out = np.empty((n_cells, n_sites), np.float32)
    for cell in range(n_cells):
        root = roots[freqs[cell]]
        for site in range(n_sites):
            real = imag = cross = 0.0
            for j in range(n_patterns):
                a = b = 0.0
                for i in range(j + 1):
                    a += root[site, i, j] * products[cell, 0, site, i]
                    b += root[site, i, j] * products[cell, 1, site, i]
                real, imag, cross = real + a * a, imag + b * b, cross + a * b
            out[cell, site] = best_power(real, imag, cross)
    return out


@jit(fastmath=True)
def block_grams(rows: np.ndarray) -> np.ndarray:
    """Return ``rows @ rows.T`` for each of many small blocks."""
    n_blocks, size, length = rows.shape
    out = np.empty((n_blocks, size, size), rows.dtype)
    for block in range(n_blocks):
        for i in range(size):
            for j in range(i + 1):
                total = rows.dtype.type(0)
                for k in range(length):
                    total += rows[block, i, k] * rows[block, j, k]
                out[block, i, j] = out[block, j, i] = total
    return out


def gram_roots(grams: np.ndarray) -> np.ndarray:
    """Return upper triangular R with R' G R = I; a pattern that adds nothing gets zeros."""
    flat = np.array(grams.reshape(-1, *grams.shape[-2:]), np.float32, order="C")
    return _gram_roots(flat).reshape(grams.shape)


@jit()
def _gram_roots(flat: np.ndarray) -> np.ndarray:
    size = flat.shape[1]
    out = np.zeros(flat.shape, np.float32)
    for block in range(len(flat)):
        gram = flat[block]
        root, floor = np.zeros((size, size)), 0.0
        for j in range(size):
            floor += 1e-5 * gram[j, j]
        for j in range(size):  # Gram-Schmidt in the metric of the Gram matrix
            root[j, j], left = 1.0, float(gram[j, j])
            for k in range(j):
                overlap = 0.0
                for i in range(k + 1):
                    overlap += root[i, k] * gram[i, j]
                for i in range(k + 1):
                    root[i, j] -= overlap * root[i, k]
                left -= overlap**2
            # The Gram matrix's rounding errors grow with the square of the combination's size.
            growth = np.sum(root[: j + 1, j] ** 2)
            scale = 1 / np.sqrt(left) if left > floor * growth else 0.0
            for i in range(j + 1):
                root[i, j] *= scale
                out[block, i, j] = root[i, j]
    return out
