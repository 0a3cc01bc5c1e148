"""Where a result's ripples gather."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ...dsp._clusters import FOCUS_RADIUS, find_clusters
from ...results._places import at_sources, why_unplaced
from ...results._tables import XYZ

if TYPE_CHECKING:
    from ...results._ripples import Ripples


def brain_rates(ripples: "Ripples") -> pd.DataFrame:
    """Return ``x``, ``y``, ``z`` and ``rate`` of each place searched, the highest rate first."""
    if reason := why_unplaced(ripples):
        raise ValueError(f"A map needs places in the brain, but {reason}. Or use plot_rates.")
    table = at_sources(ripples).rates().dropna(subset=XYZ)
    # Neighbours often see the same ripples. Of those, the one that saw them best comes first.
    best = np.zeros(len(table))
    if len(table) and len(events := ripples.accepted[XYZ].dropna().to_numpy()):
        np.add.at(best, cKDTree(table[XYZ].to_numpy()).query(events)[1], 1)
    return table.iloc[np.lexsort((-best, -table["rate"].to_numpy()))]


def find_foci(ripples: "Ripples") -> pd.DataFrame:
    """Group the accepted ripples around the densest places: ``x``, ``y``, ``z`` and ``count``."""
    points = ripples.accepted[XYZ].dropna()
    groups = points.groupby(find_clusters(points.to_numpy(), FOCUS_RADIUS, 1))
    return groups.median().assign(count=groups.size())
