"""What the first pass has learnt about the sources: their orientations and their foci."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...dsp._clusters import FEWEST_RIPPLES, FOCUS_RADIUS, find_clusters
from ...preprocessing._recording import Recording
from ...virtual_sensors._beamformer import VirtualSensors, from_scaled
from ._candidates import Candidate
from ._model import Model
from ._patterns import Patterns
from ._screen import Screen

_MOST_FOCI = 8


def orientations(model: Model, events: list[Candidate]) -> np.ndarray:
    """Return each source's orientation, (n_sources, n_patterns), from the events that it saw.

    Ripples outweigh rejected candidates. Without either, it is that of the strongest field.
    """
    n_sources, n_patterns = model.brain.fields.shape[:2]
    spread = np.zeros((n_sources, n_patterns, n_patterns))
    spread[:, 0, 0] = 1e-6
    for event in events:
        for detection in event.detections:
            if detection.moments is not None and detection.moments.any():
                unit = detection.moments / np.linalg.norm(detection.moments)
                spread[detection.sensor] += unit @ unit.T * (1e-3 if event.rejected else 1)
    return np.linalg.eigh(spread)[1][:, :, -1]


def virtual_sensors(recording: Recording, model: Model, events: list[Candidate]) -> VirtualSensors:
    """Return broadband filters that show the events, scaled so that the band's noise reads 1."""
    filters = model.filters(np.arange(len(model.strengths)), orientations(model, events))
    return from_scaled(recording, model.lead_field, *filters)


def focus_targets(
    model: Model, events: list[Candidate]
) -> tuple[np.ndarray, Patterns, Screen] | None:
    """Return the sources at which ripples gather, their fields, and a screen for them."""
    ripples = [event for event in events if not event.rejected]
    places = np.reshape([np.asarray(e.best.position) for e in ripples], (-1, 3))
    seen = np.unique([d.sensor for event in ripples for d in event.detections]).astype(int)
    focus = find_clusters(places, FOCUS_RADIUS, FEWEST_RIPPLES)
    sites = []
    for number in range(min(focus.max(initial=-1) + 1, _MOST_FOCI)):
        away = model.lead_field.positions[seen] - places[focus == number].mean(axis=0)
        sites.append(int(seen[np.linalg.norm(away, axis=1).argmin()]))
    if not sites:
        return None
    fields = orientations(model, ripples)[sites, None] @ model.brain.fields[sites]
    patterns = Patterns.make(fields, model.noise.whiteners)
    bases = patterns.fields[:, 0] @ model.screen.reducers
    bases /= np.linalg.norm(bases, axis=2, keepdims=True)
    return np.array(sites), patterns, replace(model.screen, bases=bases.transpose(0, 2, 1), size=1)
