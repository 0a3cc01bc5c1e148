"""Resolve the sources that follow one another within one ripple.

Leakage, and any error of the head model, share the time course of the source that causes
them. A further source is accepted only for the part of its time course that is its own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ._patterns import Patterns, block_grams, gram_roots

_MOST_SOURCES = 4
_APART = 0.01  # m; nearer sources are one patch
_LEAST_SHARE = 0.03  # of the power explained, below which a source's own part is model error
_SHORTLIST = 24


@dataclass(frozen=True)
class Source:
    """A site, its whitened unit field, and the power of every site in its place."""

    site: int
    field: np.ndarray
    power: np.ndarray


class Resolver:
    """Fits several dipoles, each of one orientation, by alternating projections."""

    def __init__(
        self, patterns: Patterns, positions: np.ndarray, whitener: np.ndarray, freq: int
    ) -> None:
        self._patterns, self._positions = patterns, positions
        self._whitener, self._freq = whitener, freq

    def resolve(self, data: np.ndarray, threshold: float) -> list[Source]:
        """Return the sources of whitened ``data``, (rank, n_columns), with white noise."""
        seen = self._patterns.project(self._whitener.T @ data, self._freq)
        sources = [self._best(data, seen, [])]
        # More columns than the scan's two add as many degrees of freedom.
        needed = threshold + data.shape[1] - 2
        while len(sources) < _MOST_SOURCES:
            trial = [*sources, self._best(data, seen, sources)]
            # The present fit is a compromise that hides part of a new source.
            if trial[-1].power.max() < 0.7 * needed:
                break
            for _ in range(3):
                before = [source.site for source in trial]
                for i in range(len(trial)):
                    trial[i] = self._best(data, seen, trial[:i] + trial[i + 1 :])
                if before == [source.site for source in trial]:
                    break
            total = _explained(data, trial)
            own = np.linalg.svd(_span(trial).T @ data, compute_uv=False)[-1] ** 2
            if total - _explained(data, sources) < needed or own < max(
                needed / 2, _LEAST_SHARE * total
            ):
                break
            sources = trial
        return sources

    def _best(self, data: np.ndarray, seen: np.ndarray, others: list[Source]) -> Source:
        """Return the dipole that explains most of what the others leave."""
        patterns, freq = self._patterns, self._freq
        free = np.broadcast_to(
            np.eye(seen.shape[1], dtype=np.float32), seen.shape[:2] + seen.shape[1:2]
        )
        if others:
            span = _span(others)
            shared = patterns.project(self._whitener.T @ span, freq)
            seen = seen - shared @ (span.T @ data)
            free = 1.01 * free - shared @ shared.transpose(0, 2, 1)
        roots = gram_roots(free)
        grams = block_grams(roots.transpose(0, 2, 1) @ seen)
        power = np.einsum("sii->s", grams)  # an upper bound, made exact where it matters
        for other in others:
            power[
                np.linalg.norm(self._positions - self._positions[other.site], axis=1) < _APART
            ] = 0
        best = np.argsort(power)[-_SHORTLIST:]
        values, vectors = np.linalg.eigh(grams[best])
        exact = np.zeros_like(power)
        exact[best] = np.minimum(values[:, -1], power[best])
        site = int(best[exact[best].argmax()])
        orientation = (
            patterns.roots[freq, site] @ roots[site] @ vectors[exact[best].argmax(), :, -1]
        )
        field = self._whitener @ (orientation @ patterns.fields[site])
        return Source(site, field / max(np.linalg.norm(field), 1e-30), exact)


def _span(sources: list[Source]) -> np.ndarray:
    return np.linalg.qr(np.column_stack([source.field for source in sources]))[0]


def _explained(data: np.ndarray, sources: list[Source]) -> float:
    return float(np.sum((_span(sources).T @ data) ** 2))
