"""The output of xSSS for any stretch of samples, the same however it is cut up."""

from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from ..._log import progress
from ._crossfade import even_knots, fade_weights, rise, windows_over
from ._input import Input
from ._interference import Interference, Moments
from ._reconstruction import Reconstruction

Buffers = dict[tuple[int, int], Interference]


def fit_buffers(source: Input, repair: bool) -> tuple[Buffers, np.ndarray]:
    """Run step 2 on the good samples of each buffer, and return the covariance that is left."""
    halves = {}
    for segment in source.timeline.segments:
        knots = _knots(source, segment)
        for first, last in windows_over(knots, *segment):
            halves[first, last] = list(pairwise(knots[(knots >= first) & (knots <= last)]))
    measure = lru_cache(maxsize=2)(partial(_measure, source))  # each half serves two buffers
    buffers, total, count = {}, np.zeros((len(source.names),) * 2), 0
    for window in progress(halves, "Finding interference", len(halves)):
        if parts := [part for half in halves[window] if (part := measure(*half))]:
            moments = Moments.pooled(parts)
            found, cov = source.interference(moments, "repair" if repair else "project")
            total, count = total + cov * moments.count, count + moments.count
            if source.st_duration is not None:
                buffers[window] = found
    return buffers, total / count


def _measure(source: Input, start: int, stop: int) -> Moments | None:
    good = source.timeline.is_good(np.arange(start, stop))
    if not good.any():
        return None
    with np.errstate(invalid="ignore"):
        data = source.read(start, stop)
    return Moments.of(data if good.all() else data[:, good])


@dataclass(frozen=True, eq=False)
class Stream:
    """Reads the recording and filters its MEG channels."""

    source: Input
    buffers: Buffers
    reconstruction: Reconstruction
    _filters: dict[bytes, np.ndarray] = field(default_factory=dict)

    def __call__(self, start: int, stop: int) -> np.ndarray:
        """Return all channels in SI units. MEG channels are zero where nothing was recorded."""
        raw, model = self.source.raw, self.reconstruction
        moments = np.zeros((model.rank, stop - start))
        for segment in self.source.timeline.segments:
            first, last = max(start, segment[0]), min(stop, segment[1])
            if first < last:
                with np.errstate(invalid="ignore"):  # BAD spans may hold anything
                    data = self._clean(segment, first, last)
                    moments[:, first - start : last - start] = self._estimate(data, first)
        moments[:, ~np.isfinite(moments).all(axis=0)] = 0
        meg = np.isin(raw.ch_names, self.source.info.ch_names)
        patterns = np.zeros((len(meg), model.rank))
        patterns[meg] = model.patterns[:, : model.rank]
        out = patterns @ moments
        if not meg.all():
            out[~meg] = raw.get_data(np.flatnonzero(~meg), start, stop, verbose=False)
        return out

    def _clean(self, segment: np.ndarray, start: int, stop: int) -> np.ndarray:
        data, knots = self.source.read(start, stop), _knots(self.source, segment)
        patterns, waveforms = [], []
        for first, last in windows_over(knots, start, stop):
            if found := self.buffers.get((first, last)):
                low, high = max(first, start), min(last, stop)
                fade = fade_weights(knots, first, last)[low - first : high - first]
                waves = np.r_[found.waveforms(data[:, low - start : high - start]) * fade, [fade]]
                patterns.append(np.c_[found.patterns, found.mean])
                waveforms.append(np.pad(waves, ((0, 0), (low - start, stop - high))))
        if patterns:
            data -= np.hstack(patterns) @ np.vstack(waveforms)
        return data

    def _estimate(self, data: np.ndarray, start: int) -> np.ndarray:
        movement, stop = self.source.movement, start + data.shape[1]
        if movement is None:
            return self._filters_at(self.source.info["dev_head_t"]) @ data
        samples, parts = movement.samples, []
        first, last = np.searchsorted(samples, [start, stop - 1], "right") - 1
        for knot in range(first, last + 1):
            low = max(start, samples[knot])
            high = stop if knot == last else samples[knot + 1]
            block = data[:, low - start : high - start]
            parts.append(self._filters_at(movement.transforms[knot]) @ block)
            if knot + 1 < len(samples):
                share = rise(samples[knot + 1] - samples[knot])[low - samples[knot] :]
                ahead = self._filters_at(movement.transforms[knot + 1]) @ block
                parts[-1] += (ahead - parts[-1]) * share[: high - low]
        return np.hstack(parts)

    def _filters_at(self, dev_head_t: np.ndarray | None) -> np.ndarray:
        key = dev_head_t.tobytes() if isinstance(dev_head_t, np.ndarray) else b""
        if (filters := self._filters.get(key)) is None:
            if len(self._filters) >= 256:  # about 50 MB
                self._filters.clear()
            filters = self._filters[key] = self.reconstruction.filters_at(dev_head_t)
        return filters


def _knots(source: Input, segment: np.ndarray) -> np.ndarray:
    return even_knots(segment[0], segment[1], source.buffer / 2)
