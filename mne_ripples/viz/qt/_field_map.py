"""A flat map of the sensors, quick enough to redraw at every key press."""

from __future__ import annotations

import mne
import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import Delaunay, QhullError

from ...preprocessing._channels import channel_positions
from .._projection import flatten

_ORIGIN = np.array([0.0, 0.0, 0.04])  # MNE's usual centre of the head
_PIXELS = 64
_MIN_SITES = 8


class FieldMap:
    """Interpolates one type of sensor over the unit disc: from above, the nose up."""

    def __init__(self, positions: np.ndarray, picks: np.ndarray) -> None:
        self._picks = picks
        # Planar gradiometers come in pairs at one site, and only a pair's magnitude has a map.
        sites, site_of = np.unique(positions[picks].round(3), axis=0, return_inverse=True)
        self._site_of = site_of.ravel()
        self.signed = len(sites) > 0.75 * len(picks)
        self._radius = max(np.pi / 2, np.linalg.norm(flatten(sites, _ORIGIN), axis=1).max())
        self.sites = self.project(sites)
        axis = (2 * np.arange(_PIXELS) + 1) / _PIXELS - 1
        grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
        self._weights = RBFInterpolator(self.sites, np.eye(len(sites)), smoothing=1e-6)(grid)
        self._weights[Delaunay(self.sites).find_simplex(grid) < 0] = np.nan

    @classmethod
    def of(cls, info: mne.Info) -> FieldMap | None:
        """Return the map of an array that lies around the head, or None for any other."""
        positions, types = channel_positions(info), np.array(info.get_channel_types())
        for kind in ("mag", "grad", "eeg"):
            picks = np.flatnonzero((types == kind) & np.isfinite(positions).all(axis=1))
            if len(np.unique(positions[picks].round(3), axis=0)) >= _MIN_SITES:
                try:
                    return cls(positions, picks)
                except (QhullError, np.linalg.LinAlgError):  # the sensors lie on a line
                    return None
        return None

    def project(self, positions: np.ndarray) -> np.ndarray:
        """Return where head-frame positions lie on the disc."""
        return flatten(positions, _ORIGIN) / self._radius

    def image(self, amplitudes: np.ndarray) -> np.ndarray:
        """Map all channels' complex amplitudes at the phase of the strongest field, as [x, y]."""
        amplitudes = amplitudes[self._picks]
        values = (amplitudes * np.exp(-0.5j * np.angle(np.sum(amplitudes**2)))).real
        counts = np.bincount(self._site_of)
        values = np.bincount(self._site_of, values if self.signed else values**2) / counts
        values = values if self.signed else np.sqrt(values)
        return (self._weights @ values).reshape(_PIXELS, _PIXELS)
