"""Which samples and sensors can be filtered, and which may also be learnt from."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import ndimage

from ..._log import progress
from ...dsp._runs import find_runs
from .._clock import annotation_samples

_CELL = 0.1  # s; a working sensor never holds one value for this long
_FEW = 0.1  # share of the sensors that may be rebuilt from the others


@dataclass(frozen=True, eq=False)
class Timeline:
    """Stretches are rows of [start, stop).

    ``segments`` are continuous and are filtered one by one. ``dead`` stretches hold no usable
    data and were not annotated. ``good`` is True outside BAD spans and inside segments.
    ``broken`` gives the reason for each sensor that is at times flat or not finite.
    """

    segments: np.ndarray
    dead: np.ndarray
    good: np.ndarray
    broken: dict[str, str]

    def good_pieces(self, length: int, shortest: int) -> list[tuple[int, int]]:
        """Cut the good time into pieces of about ``length`` samples."""
        pieces = []
        for first, last in self.segments:
            _, starts, stops = find_runs(self.good[first:last], shortest)
            for start, stop in zip(first + starts, first + stops, strict=True):
                knots = even_knots(start, stop, length).tolist()
                pieces += list(zip(knots[:-1], knots[1:], strict=True))
        return pieces


def even_knots(start: int, stop: int, step: float) -> np.ndarray:
    """Return the edges of equal parts of [start, stop), each about ``step`` long."""
    n_parts = max(1, round((stop - start) / step))
    return np.linspace(start, stop, n_parts + 1).round().astype(int)


def read_timeline(raw: mne.io.BaseRaw, names: list[str]) -> Timeline:
    """Read the sensors ``names`` once, looking for flat and non-finite stretches."""
    recorded, good, joins = _annotated(raw)
    cell = max(round(_CELL * raw.info["sfreq"]), 8)
    knots = [even_knots(start, stop, cell) for start, stop in _split(recorded, joins)]
    if not knots:
        raise ValueError("The whole recording is annotated as an acquisition skip.")
    blocks = [edges[i : i + 101] for edges in knots for i in range(0, len(edges) - 1, 100)]
    found = [_inspect(raw, names, edges) for edges in progress(blocks, "Reading", len(blocks))]
    flat, not_finite = (np.hstack(part) for part in zip(*found, strict=True))
    starts = np.concatenate([edges[:-1] for edges in blocks])
    stops = np.concatenate([edges[1:] for edges in blocks])
    in_use = np.logical_and.reduceat(good | ~recorded, starts)
    # A sensor may saturate in a BAD span at no cost, but no filter can cross a NaN.
    broken, dead_cells = _blame(not_finite | (flat & in_use), in_use)
    usable = recorded.copy()
    # The cells next to a dead one are usually part dead.
    for index in np.flatnonzero(ndimage.binary_dilation(dead_cells)):
        usable[starts[index] : stops[index]] = False
    reasons = {names[i]: "not finite" if not_finite[i].any() else "flat" for i in broken}
    dead = _split(good & ~usable, joins)
    return Timeline(_split(usable, joins), dead, good & usable, reasons)


def _annotated(raw: mne.io.BaseRaw) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Return masks of the samples that were recorded and that are good, and the joins."""
    recorded, good, joins = np.ones(raw.n_times, bool), np.ones(raw.n_times, bool), []
    starts, stops = np.clip(annotation_samples(raw), 0, raw.n_times)
    for start, stop, text in zip(starts, stops, raw.annotations.description, strict=True):
        text = text.lower()
        if text.startswith(("bad", "edge")):
            good[start:stop] = False
        if text.startswith("bad_acq_skip"):
            recorded[start:stop] = False
        if text.startswith(("edge", "bad boundary", "bad_acq_skip")):
            joins += [start, stop]
    return recorded, good, joins


def _split(mask: np.ndarray, joins: list[int]) -> np.ndarray:
    """Return the runs of True, cut at the joins."""
    _, starts, stops = find_runs(mask)
    edges = np.unique(np.r_[starts, stops, joins]).astype(int)
    return np.c_[edges[:-1], edges[1:]][mask[edges[:-1]]]


def _inspect(
    raw: mne.io.BaseRaw, names: list[str], edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    data = raw.get_data(names, edges[0], edges[-1], verbose=False)
    low = np.minimum.reduceat(data, edges[:-1] - edges[0], axis=1)
    high = np.maximum.reduceat(data, edges[:-1] - edges[0], axis=1)
    return (low == high) & (np.diff(edges) > 4), ~(np.isfinite(low) & np.isfinite(high))


def _blame(failed: np.ndarray, in_use: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put each failure, (sensor, cell), down to its sensor or else to its time."""
    few = int(_FEW * len(failed))
    alive = in_use & ~failed.all(axis=0)
    always = failed[:, alive].sum(axis=1) > 0.9 * alive.sum()
    counts = failed[:, in_use & (failed[~always].sum(axis=0) <= few)].sum(axis=1) * ~always
    worst = np.argsort(-counts, kind="stable")[:few]
    broken = always.copy()
    broken[worst[counts[worst] > 0]] = True
    return np.flatnonzero(broken), failed[~broken].any(axis=0)
