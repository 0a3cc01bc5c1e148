"""What a result can tell about places in the brain. Sensors outside the head tell nothing."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..results._tables import XYZ

if TYPE_CHECKING:
    from ..results._ripples import Ripples

# Metres: about the error of a source's position, and the width of a gyrus or two.
NEAR = 0.01
FOCUS_RADIUS = 0.015


def on_outer_sensors(ripples: "Ripples") -> bool:
    """Tell whether the result's sensors are physical MEG sensors or scalp electrodes."""
    types = set(ripples.runs[0].info.get_channel_types())
    return ripples._on_channels() and not types <= {"seeg", "ecog", "dbs"}


def why_no_places(ripples: "Ripples") -> str | None:
    """Say why the result has no positions in the brain, or return None if it has."""
    if on_outer_sensors(ripples):
        if ripples.source_positions is None:
            return (
                "These ripples were found on sensors outside the brain, so their sources are not "
                "known. Pass a forward to find_ripples, or type intracranial channels as seeg."
            )
    elif ripples.sensors[XYZ].dropna().empty:
        return "The channels have no positions. Set a montage before find_ripples."
    return None


def located_sources(ripples: "Ripples") -> pd.DataFrame | None:
    """Return ``event``, ``x``, ``y``, ``z`` of each source, if the method tells it from leakage."""
    if ripples.source_positions is None:
        return None
    events = ripples.accepted[XYZ].reset_index()
    if on_outer_sensors(ripples):
        return events.dropna()
    detections = ripples.accepted_detections
    if not {"own_source", *XYZ} <= set(detections):
        return None
    return pd.concat([events, detections.loc[detections["own_source"], ["event", *XYZ]]]).dropna()


def brain_rates(ripples: "Ripples", sources: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return ``x``, ``y``, ``z`` and ``rate`` of each place searched, the highest rate first.

    With ``sources``, a ripple counts at the places near them, and else where it was seen.
    """
    if problem := why_no_places(ripples):
        raise ValueError(problem)
    if sources is None and not on_outer_sensors(ripples):
        table = ripples.rates().dropna(subset=XYZ)
    else:
        tree = cKDTree(np.asarray(ripples.source_positions))
        counts = np.zeros(tree.n)
        for _, own in [] if sources is None else sources.groupby("event"):
            points = own[XYZ].to_numpy()
            # On a coarse grid even the nearest place may be further away.
            near = set(tree.query(points)[1]).union(*tree.query_ball_point(points, NEAR))
            counts[list(near)] += 1
        table = pd.DataFrame(tree.data, columns=XYZ).assign(rate=60 * counts / ripples.duration)
    # Neighbours often see the same ripples. Of those, the one that saw them best comes first.
    best = np.zeros(len(table))
    if len(table) and len(events := ripples.accepted[XYZ].dropna().to_numpy()):
        np.add.at(best, cKDTree(table[XYZ].to_numpy()).query(events)[1], 1)
    return table.iloc[np.lexsort((-best, -table["rate"].to_numpy()))]


def find_foci(ripples: "Ripples") -> pd.DataFrame:
    """Group the accepted ripples around the densest places: ``x``, ``y``, ``z`` and ``count``."""
    points = ripples.accepted[XYZ].dropna().to_numpy()
    rows = []
    while len(points):
        crowd = cKDTree(points).query_ball_point(points, FOCUS_RADIUS, return_length=True)
        near = np.linalg.norm(points - points[crowd.argmax()], axis=1) <= FOCUS_RADIUS
        rows.append((*np.median(points[near], axis=0), near.sum()))
        points = points[~near]
    return pd.DataFrame(rows, columns=[*XYZ, "count"])
