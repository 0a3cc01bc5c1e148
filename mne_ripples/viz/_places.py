"""What a result can tell about places in the brain. Sensors outside the head tell nothing."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..results._tables import XYZ

if TYPE_CHECKING:
    from ..results._ripples import Ripples

# Twice the usual error of a source's position, and still within one gyrus or two.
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


def brain_rates(ripples: "Ripples") -> pd.DataFrame:
    """Return ``x``, ``y``, ``z`` and ``rate`` of each place searched, the highest rate first."""
    if problem := why_no_places(ripples):
        raise ValueError(problem)
    if on_outer_sensors(ripples):
        sources = np.asarray(ripples.source_positions)
        nearest = cKDTree(sources).query(ripples.accepted[XYZ].dropna().to_numpy())[1]
        counts = np.bincount(nearest, minlength=len(sources))
        table = pd.DataFrame(sources, columns=XYZ).assign(rate=60 * counts / ripples.duration)
    else:
        table = ripples.rates().dropna(subset=XYZ)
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
