"""Merge the candidates that overlap in time into events."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...dsp._runs import label_runs
from .._stages._grouping import overlaps_any
from ._frames import Candidate, Sighting

_SAME_SOURCE = 0.03  # m; two peaks of one moment that lie nearer are one source

_EVENT_TYPES = dict(
    sample=int, n_samples=int, sensor=object, frequency=float, amplitude=float, snr=float
)


def bounds(candidates: list[Candidate]) -> tuple[np.ndarray, np.ndarray]:
    """Return each candidate's first sample and the one after its last."""
    starts = [min(s.sample for s in c.sightings) for c in candidates]
    stops = [max(s.sample + s.n_samples for s in c.sightings) for c in candidates]
    return np.array(starts, np.int64), np.array(stops, np.int64)


def merge(candidates: list[Candidate], on_sources: bool) -> list[Candidate]:
    """Return one candidate for each ripple, and one for each stretch of rejected ones."""
    good = [c for c in candidates if not c.rejected]
    bad = [c for c in candidates if c.rejected]
    events = [event for group in _chains(good) for event in _absorb(group, on_sources)]
    hidden = overlaps_any(*bounds(bad), *bounds(events))
    for group in _chains([c for c, is_hidden in zip(bad, hidden, strict=True) if not is_hidden]):
        starts, stops = bounds(group)
        best = group[0]
        start, stop = starts.min(), stops.max()
        best.sightings = [replace(best.sightings[0], sample=start, n_samples=stop - start)]
        events.append(best)
    return sorted(events, key=lambda event: min(s.sample for s in event.sightings))


def _chains(candidates: list[Candidate]) -> list[list[Candidate]]:
    """Split candidates into chains that overlap in time, each with its strongest first."""
    if not candidates:
        return []
    ranked = sorted(candidates, key=lambda c: -c.power)
    chains: dict[int, list[Candidate]] = {}
    labels = label_runs(np.zeros(len(ranked), int), *bounds(ranked), 0)
    for label, candidate in zip(labels, ranked, strict=True):
        chains.setdefault(label, []).append(candidate)
    return list(chains.values())


def _absorb(chain: list[Candidate], on_sources: bool) -> list[Candidate]:
    """Let the strongest candidates take in those that overlap them.

    Only the strongest's own time counts, so that busy channels form no endless event.
    """
    starts, stops = bounds(chain)
    seeds: list[int] = []
    for i, candidate in enumerate(chain):
        seed = next((k for k in seeds if starts[i] < stops[k] and starts[k] < stops[i]), None)
        if seed is None:
            seeds.append(i)
        elif not _is_known(candidate.sightings[0], chain[seed], on_sources):
            known = {s.sensor for s in chain[seed].sightings}
            chain[seed].sightings += [s for s in candidate.sightings if s.sensor not in known]
    return [chain[seed] for seed in seeds]


def _is_known(new: Sighting, event: Candidate, on_sources: bool) -> bool:
    for old in event.sightings:
        if old.sensor == new.sensor:
            return True
        if on_sources and old.position is not None and new.position is not None:
            if np.linalg.norm(old.position - new.position) < _SAME_SOURCE:
                return True
    return False


def tabulate(
    events: list[Candidate], names: list[str], positions: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tables of events and of detections."""

    def row(event: Candidate, sighting: Sighting) -> dict:
        place = positions[sighting.sensor] if sighting.position is None else sighting.position
        values = vars(sighting) | {"sensor": names[sighting.sensor], "frequency": event.frequency}
        return {key: values[key] for key in _EVENT_TYPES} | dict(zip("xyz", place, strict=True))

    starts, stops = bounds(events)
    event_rows = [
        row(event, event.sightings[0])
        | {"sample": start, "n_samples": stop - start, "rejected": event.rejected}
        | {"power": event.power, **event.details}
        for event, start, stop in zip(events, starts, stops, strict=True)
    ]
    detection_rows = [
        {"event": i, **row(event, sighting), "own_source": sighting.position is not None}
        for i, event in enumerate(events)
        for sighting in event.sightings
    ]
    types = _EVENT_TYPES | dict.fromkeys("xyz", float)
    return (
        _table(event_rows, types | {"rejected": object, "power": float, "purity": float}),
        _table(detection_rows, {"event": int} | types | {"own_source": bool}),
    )


def _table(rows: list[dict], types: dict) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    return table.reindex(columns=list(dict.fromkeys([*types, *table.columns]))).astype(types)
