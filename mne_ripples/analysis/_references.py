"""The other evidence that ripples are compared with, in one form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..anatomy._placement import Placement
from ..results._ripples import Ripples
from ..results._tables import XYZ
from ._positions import as_head_positions, check_in_head
from ._propagation import Propagation, find_propagation
from ._resection import Resection
from ._zones import check_ripples


@dataclass(frozen=True, eq=False)
class Reference:
    """Head-frame points, which may be a resection's or those of named channels."""

    points: np.ndarray
    resection: Resection | None = None
    channels: list[str] | None = None

    def distance(self, positions: np.ndarray) -> np.ndarray:
        """Return how far each position is from it, and NaN where either is unknown."""
        distance = np.full(len(positions), np.nan)
        known = np.isfinite(positions).all(axis=1)
        if len(self.points) and known.any():
            if self.resection is None:
                distance[known] = cKDTree(self.points).query(positions[known])[0]
            else:
                distance[known] = self.resection.distance(positions[known])
        return distance


def resection_reference(resection: Resection) -> Reference:
    """Stand for a resection by a sample of its voxels, which is enough to name its lobes."""
    points = resection.points
    picks = np.random.default_rng(0).permutation(len(points))[:2000]
    return Reference(points[picks], resection=resection)


def ieeg_references(ieeg: Ripples | Propagation) -> dict[str, Reference]:
    """Return the ripple zone and the onset zone of an intracranial recording."""
    if not isinstance(ieeg, Propagation):
        check_ripples(ieeg, "ieeg")
        ieeg = find_propagation(ieeg)
    check_in_head(ieeg.rates[XYZ].dropna().to_numpy(), "the iEEG contacts")
    zones = {"ieeg_ripple_zone": ieeg.ripple_zone, "ieeg_onset_zone": ieeg.onset_zone}
    return {name: Reference(zone[XYZ].dropna().to_numpy()) for name, zone in zones.items()}


def soz_reference(
    soz: Any,
    ripples: Ripples,
    ieeg: Ripples | Propagation | None,
    anatomy: Callable[[], Placement],
) -> Reference:
    """Return a seizure onset zone that is given by positions, or by names of contacts."""
    values = np.atleast_1d(np.array(list(soz) if isinstance(soz, set) else soz, object))
    if isinstance(soz, pd.DataFrame) or not (values.size and isinstance(values.flat[0], str)):
        return Reference(as_head_positions(soz, "soz", anatomy))
    names = set(values.ravel())
    intracranial = ieeg.ripples if isinstance(ieeg, Propagation) else ieeg
    for result in [ripples] if intracranial is None else [ripples, intracranial]:
        # A bipolar channel belongs to the zone if either of its contacts does.
        aliases = [{name, *name.split("-")} for name in result.sensors["name"]]
        if not (unknown := names.difference(*aliases)):
            rows = result.sensors[[bool(alias & names) for alias in aliases]]
            points = rows[XYZ].dropna().to_numpy()
            return Reference(points, channels=list(rows["name"]) if result is ripples else None)
    raise ValueError(
        f"soz names {sorted(unknown)}, which are not among the analysed channels. Correct or "
        "remove them, pass the intracranial result as ieeg, or give the contacts' positions."
    )
