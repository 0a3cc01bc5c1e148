"""Recognize the field of a focal brain source among those that tSSS would remove.

The harmonics miss about a percent of a superficial source's field. If its spikes are strong, that
part stands out of the noise, tSSS takes the source for interference, and its ripples go with it.
"""

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy import linalg
from scipy.spatial import cKDTree

from ..._mne_private.info import unlocked

_SPACING = 0.012  # m
_RADIUS, _LOWEST = 0.085, -0.05  # m from the origin: the extent of an adult's cerebrum
_STANDOFF = 0.02  # m from the nearest sensor, for skull, scalp and housing
# The usual goodness of fit asked of a spike's dipole. Magnetized matter in the mouth, the chest
# or the hair fits worse.
_GOOD_FIT = 0.9


def brain_fields(info: mne.Info, origin: np.ndarray, dev_head_t: np.ndarray) -> np.ndarray:
    """Return SI fields, (n_points, n_sensors, 2), of dipoles in a sphere about ``origin``."""
    info = info.copy()
    with unlocked(info):
        info.update(dev_head_t=mne.Transform("meg", "head", dev_head_t), comps=[])
    axis = np.arange(-_RADIUS, _RADIUS, _SPACING)
    grid = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    points = origin + grid[(np.linalg.norm(grid, axis=1) < _RADIUS) & (grid[:, 2] > _LOWEST)]
    sensors = apply_trans(dev_head_t, [ch["loc"][:3] for ch in info["chs"]])
    points = points[cKDTree(sensors).query(points)[0] > _STANDOFF]
    with mne.use_log_level("error"):
        positions = {"rr": points, "nn": np.tile([0.0, 0.0, 1.0], (len(points), 1))}
        src, sphere = (
            mne.setup_volume_source_space(pos=positions),
            mne.make_sphere_model(origin, None),
        )
        fwd = mne.make_forward_solution(info, None, src, sphere, eeg=False, ignore_ref=True)
    gain = fwd["sol"]["data"].reshape(len(sensors), -1, 3).transpose(1, 0, 2)
    # A radial dipole in a sphere has no field.
    tangents = np.linalg.svd((points - origin)[:, None])[2][:, 1:]
    return gain @ tangents.transpose(0, 2, 1)


def split_off_brain(
    patterns: np.ndarray, dipoles: np.ndarray, external: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return orthonormal mixtures of the patterns: those that are no dipole, and those that are.

    ``dipoles`` are orthonormal pairs of fields, and ``external`` orthonormal distant fields. The
    search is that of recursive MUSIC.
    """
    rest, brain = np.eye(patterns.shape[1]), np.zeros((patterns.shape[1], 0))
    while rest.shape[1]:
        axes, to_axes = np.linalg.qr(patterns @ rest)
        mixtures, cosines, moments = np.linalg.svd(axes.T @ dipoles, full_matrices=False)
        if not (close := cosines[:, 0] ** 2 >= _GOOD_FIT).any():
            break
        mixtures, moments = mixtures[close], moments[close]
        pairs = np.array(
            [mixtures[..., 0] @ axes.T, np.einsum("pck,pk->pc", dipoles[close], moments[:, 0])]
        )
        # Distant fields can mimic a deep dipole, but not the part of it that is unlike them.
        fits = np.minimum(_fit(*pairs), _fit(*(pairs - pairs @ external @ external.T)))
        if fits[best := fits.argmax()] < _GOOD_FIT:
            break
        found = linalg.solve_triangular(to_axes, mixtures[best, :, 0])
        brain = np.c_[brain, rest @ found / np.linalg.norm(found)]
        rest = rest @ linalg.null_space([found])
    return rest, brain


def _fit(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (
        np.sum(first * second, axis=1) ** 2 / np.sum(first**2, axis=1) / np.sum(second**2, axis=1)
    )
