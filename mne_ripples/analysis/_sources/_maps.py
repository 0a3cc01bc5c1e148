"""A wMEM map for each band, and its peaks (von Ellenrieder et al. 2016)."""

from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ...results._ripples import Ripples
from ...results._tables import XYZ
from .._clinical._grades import SUBLOBAR
from .._runs import Forwards, Raws
from ._wmem import apply_wmem, bands_of, events_to_image

SHOWN = 0.3  # of a map's maximum
_MOST_EVENTS = 100  # of a band, drawn at random, as many as the paper reviews


@dataclass(frozen=True, eq=False)
class BandMap:
    """The mean map of one band's events."""

    stc: mne.SourceEstimate
    peaks: pd.DataFrame  # x, y, z and the percent of the maximum, highest first
    n_imaged: int
    n_events: int


def image_bands(
    ripples: Ripples, raw: Raws, fwd: Forwards, positions: np.ndarray
) -> dict[str, BandMap]:
    """Image each band that has events, ripples first. ``positions`` are the forward's sources."""
    maps, rng = {}, np.random.default_rng(0)
    events = events_to_image(ripples)
    for band, rows in list(events.groupby(bands_of(ripples, events)))[::-1]:
        chosen = np.sort(rng.permutation(rows.index)[:_MOST_EVENTS])
        stc = apply_wmem(ripples, raw, fwd, events=chosen.tolist())
        maps[str(band)] = BandMap(
            stc, find_peaks(stc.data[:, 0], positions), len(chosen), len(rows)
        )
    return maps


def find_peaks(values: np.ndarray, positions: np.ndarray) -> pd.DataFrame:
    """Return the local maxima of what a figure shows of a map.

    They are sought in space and not along the mesh, where each wall of a sulcus has its own.
    """
    shown = np.argsort(-values, kind="stable")[: np.sum(values > SHOWN * values.max())]
    near = cKDTree(positions[shown]).query_ball_point(positions[shown], SUBLOBAR)
    peaks = shown[[rank for rank, others in enumerate(near) if rank == min(others)]]
    percent = 100 * values[peaks] / (values.max() or 1)
    return pd.DataFrame(positions[peaks], columns=XYZ).assign(percent=percent)
