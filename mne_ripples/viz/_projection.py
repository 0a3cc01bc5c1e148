"""The head seen from above, as on a map of sensors."""

import numpy as np


def flatten(positions: np.ndarray, center: np.ndarray) -> np.ndarray:
    """Return 2D points whose distance from the middle is their angle from the vertex, in radians.

    This is the azimuthal equidistant projection, as in MNE's topomaps.
    """
    x, y, z = (np.atleast_2d(positions) - center).T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    return polar[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])
