"""Merge the candidates that overlap in time into events."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._stages._grouping import label_events, overlaps_any
from ._candidates import Candidate, Detection, bounds

_SAME_SOURCE = 0.03  # m; two peaks of one moment that lie nearer are one source

_MEASURES = dict(
    sample=int, n_samples=int, sensor=object, frequency=float, amplitude=float, snr=float
) | dict.fromkeys("xyz", float)
_JUDGEMENTS = dict(
    rejected=object, confidence=float, on_spike=bool, power=float, waveform=float, purity=float
)


def merge(candidates: list[Candidate], gap: int, on_sources: bool) -> list[Candidate]:
    """Return one candidate for each ripple, and one for each stretch of rejected ones.

    A ripple takes in the weaker ones within ``gap`` samples of itself, and not those beyond
    them, so that busy channels form no endless event.
    """
    good = [c for c in candidates if not c.rejected]
    bad = [c for c in candidates if c.rejected]
    events = []
    for event, *others in _groups(good, gap, chain=False):
        known = {detection.sensor for detection in event.detections}
        for other in others:
            if other.best.sensor not in known and not (on_sources and _is_beside(other, event)):
                event.detections += [d for d in other.detections if d.sensor not in known]
                known.update(d.sensor for d in other.detections)
        events.append(event)
    hidden = overlaps_any(*bounds(bad), *bounds(events))
    shown = [c for c, is_hidden in zip(bad, hidden, strict=True) if not is_hidden]
    for group in _groups(shown, 0, chain=True):
        (starts, stops), event = bounds(group), group[0]
        start, stop = starts.min(), stops.max()
        event.detections = [replace(event.best, sample=start, n_samples=stop - start)]
        events.append(event)
    return sorted(events, key=lambda event: min(d.sample for d in event.detections))


def _groups(candidates: list[Candidate], gap: int, chain: bool) -> list[list[Candidate]]:
    """Split candidates into groups that overlap in time, each with its strongest first."""
    ranked = sorted(candidates, key=lambda c: -c.power)
    starts, stops = bounds(ranked)
    times = pd.DataFrame({"sample": starts, "n_samples": stops - starts + gap})
    groups: dict[int, list[Candidate]] = {}
    for label, candidate in zip(label_events(times, chain), ranked, strict=True):
        groups.setdefault(label, []).append(candidate)
    return list(groups.values())


def _is_beside(other: Candidate, event: Candidate) -> bool:
    places = np.array([d.position for d in event.detections if d.position is not None])
    return bool(np.linalg.norm(places - other.best.position, axis=1).min() < _SAME_SOURCE)


def tabulate(
    events: list[Candidate], names: list[str], positions: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tables of events and of detections."""

    def measures(event: Candidate, d: Detection) -> tuple:
        place = positions[d.sensor] if d.position is None else d.position
        return d.sample, d.n_samples, names[d.sensor], event.frequency, d.amplitude, d.snr, *place

    starts, stops = bounds(events)
    table = pd.DataFrame([measures(e, e.best) for e in events], columns=list(_MEASURES))
    judged = pd.DataFrame(
        [{"rejected": e.rejected, "power": e.power, "on_spike": False} | e.columns for e in events]
    )
    judged = judged.reindex(columns=list(dict.fromkeys([*_JUDGEMENTS, *judged])))
    table = table.assign(sample=starts, n_samples=stops - starts).join(judged)
    types = {"event": int} | _MEASURES | {"own_source": bool}
    rows = [
        (number, *measures(event, detection), detection.position is not None)
        for number, event in enumerate(events)
        for detection in event.detections
    ]
    return table.astype(_MEASURES | _JUDGEMENTS), pd.DataFrame(rows, columns=[*types]).astype(types)
