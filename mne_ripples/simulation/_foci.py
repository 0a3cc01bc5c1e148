"""Where simulated ripples start and where they spread to."""

import numpy as np
from numpy.typing import ArrayLike

# The right superior temporal sulcus, in the template's MRI frame.
RIGHT_TEMPORAL = np.array([0.0537, -0.0213, -0.0064])
# A spreading ripple takes three steps of 15 mm and 12 ms, or about 1 m/s.
N_SITES, STEP, DELAY = 4, 0.015, 0.012


def _as_positions(foci: ArrayLike, sources: np.ndarray) -> np.ndarray:
    """Check that foci are head-frame positions near some of the sources."""
    positions = np.atleast_2d(np.array(foci, float))
    if positions.shape[1:] != (3,) or not positions.size or not np.isfinite(positions).all():
        raise ValueError(f"foci must be positions of shape (n_foci, 3), got {foci!r}.")
    for position in positions:
        if (distance := np.linalg.norm(sources - position, axis=1).min()) > 0.02:
            raise ValueError(
                f"The focus {position} is {distance * 1e3:.0f} mm from the nearest source. "
                "Give it in metres, in the head frame."
            )
    return positions


def choose_foci(foci: int | ArrayLike, grey: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the given foci, or a number of them far apart in the outer half of the cortex."""
    if not isinstance(foci, int | np.integer):
        return _as_positions(foci, grey)
    if not 1 <= foci <= 10:
        raise ValueError(f"The number of foci must be from 1 to 10, got {foci}.")
    radii = np.linalg.norm(grey - grey.mean(0), axis=1)
    free = rng.permutation(grey[radii >= np.median(radii)])
    chosen = []
    for _ in range(foci):
        if not len(free):
            raise ValueError(f"The sources have no room for {foci} foci. Pass their positions.")
        chosen.append(free[0])
        free = free[np.linalg.norm(free - free[0], axis=1) > 0.5 * np.median(radii)]
    return np.array(chosen)


def spread_from(focus: np.ndarray, grey: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Walk from a focus through the grey matter at about the same depth, away from the start."""
    sites = [focus]
    depth = np.linalg.norm(grey - grey.mean(0), axis=1) - np.linalg.norm(focus - grey.mean(0))
    for _ in range(N_SITES - 1):
        cost = 3 * np.abs(np.linalg.norm(grey - sites[-1], axis=1) - STEP) + np.abs(depth)
        cost += rng.uniform(0, 0.003, len(grey)) - np.linalg.norm(grey - focus, axis=1)
        sites.append(grey[cost.argmin()])
    return np.array(sites)
