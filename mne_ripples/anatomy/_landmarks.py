"""The lobe at a place in MNI152 space, from the sulci that bound the lobes. No atlas is needed.

Each boundary is a line through a few points of its course on the MNI152 brain, in millimetres,
and is the same on both sides. ``x`` is the distance from the midline throughout. Lobes are grouped
as in ``_lobes``: the fusiform gyrus is temporal, and the paracentral lobule frontal.
"""

import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from ._template import MNI305_TO_MNI152, below_cerebrum, brain_center, template_surface

# (x, y): from the back of the paracentral lobule, over the hand knob, to the operculum.
_CENTRAL_SULCUS = ((0, -41), (12, -38), (20, -31), (35, -24), (45, -16), (55, -7), (64, 0))
# (y, z): level under the angular gyrus, then down the fissure to the temporal pole.
_SYLVIAN_FISSURE = (
    (-70, 22), (-45, 24), (-35, 20), (-25, 15), (-15, 9), (-5, 4), (5, -1), (15, -9), (26, -19),
    (30, -45),
)  # fmt: skip
# (x, z): the roof of the temporal lobe sinks from under the insula to the amygdala.
_TEMPORAL_STEM = ((15, -14), (30, -12), (40, -9), (47, 20))
# (z, y): on the medial face, from the front of the lingual gyrus to the upper margin.
_PARIETO_OCCIPITAL_SULCUS = ((-10, -40), (0, -42), (8, -52), (20, -61), (35, -73), (48, -82))
# (z, y): on the convexity, from the preoccipital notch to the top of that sulcus.
_OCCIPITAL_LINE = ((-15, -64), (0, -70), (20, -72), (35, -72), (48, -82))
# (y, x): between the lingual gyrus and the fusiform gyrus.
_COLLATERAL_SULCUS = ((-85, 26), (-60, 25), (-40, 22))
# (y, z), from under the genu, over the corpus callosum, to behind the splenium.
_CINGULATE_SULCUS = (
    (12, -8), (38, -6), (49, 4), (48, 18), (36, 33), (18, 43), (-5, 47), (-25, 49), (-40, 50),
    (-45, 40), (-54, 30), (-48, 14), (-40, 6),
)  # fmt: skip
# Ellipsoids, each a centre and three half-axes.
_INSULA = (((37, 13, 0), (10, 17, 15)), ((38, -8, 5), (7, 19, 15)))
_DEEP_NUCLEI = (
    ((10, -18, 6), (14, 18, 13)),  # thalamus
    ((12, 12, 5), (10, 15, 16)),  # head of the caudate, and accumbens
    ((16, -6, 20), (7, 20, 8)),  # body of the caudate
    ((23, 0, 1), (10, 20, 13)),  # putamen and pallidum
    ((0, -20, -10), (15, 16, 12)),  # midbrain
    ((0, -29, -35), (15, 14, 30)),  # pons and medulla
)
_MEDIAL_FACE = 16  # mm from the midline: the depth of the cingulate sulcus
_BEYOND_SKULL = 5  # mm that a linear fit to the template may leave the cortex outside it


def lobes_at(mni: np.ndarray, cortex: np.ndarray | bool = False) -> np.ndarray:
    """Return the lobe at each MNI152 point (metres), or an empty string outside the skull.

    ``cortex`` marks points that the patient's own MRI puts in the cerebral cortex. They get a
    cortical lobe even where the template has a nucleus, the cerebellum or no brain.
    """
    mni305 = apply_trans(np.linalg.inv(MNI305_TO_MNI152), mni * 1e3)
    points = np.c_[np.abs(mni[:, 0]), mni[:, 1:]] * 1e3
    unknown = ~np.asarray(cortex)
    lobes = _cortical_lobes(points)
    lobes[unknown & below_cerebrum(mni305)] = "cerebellum"
    lobes[unknown & _within(points, _DEEP_NUCLEI)] = "subcortical"
    lobes[unknown & outside_skull(mni305)] = ""
    return lobes


def _cortical_lobes(points: np.ndarray) -> np.ndarray:
    from matplotlib.path import Path

    x, y, z = points.T
    medial = x < _MEDIAL_FACE
    lobes = np.where(y > _along(_CENTRAL_SULCUS, x), "frontal", "parietal").astype(object)

    roof = _along(_SYLVIAN_FISSURE, y)
    # In front of Heschl's gyrus the insula and the basal forebrain lie over the temporal lobe.
    roof = np.where(y > -12, np.minimum(roof, _along(_TEMPORAL_STEM, x)), roof)
    # Behind it, only the hippocampus's tail rises on the medial side, to the splenium.
    roof = np.where(x < 30, np.minimum(roof, 6), roof)
    lobes[(z < roof) & (y < 30) & ((y < 5) | (x > 20))] = "temporal"

    inner = x < _along(_COLLATERAL_SULCUS, y)
    front = np.where(inner, _along(_PARIETO_OCCIPITAL_SULCUS, z), _along(_OCCIPITAL_LINE, z))
    fusiform = ~inner & (x < 42) & (z < -5) & (y > -78)
    lobes[(y < front) & ~fusiform] = "occipital"

    lobes[medial & Path(_CINGULATE_SULCUS).contains_points(points[:, 1:])] = "cingulate"
    lobes[_within(points, _INSULA)] = "insula"
    return lobes


def _along(course: tuple[tuple[int, int], ...], at: np.ndarray) -> np.ndarray:
    """Return a boundary's second coordinate where its first is ``at``."""
    return np.interp(at, *np.transpose(course))


def _within(points: np.ndarray, ellipsoids: tuple) -> np.ndarray:
    centers, half_axes = np.swapaxes(ellipsoids, 0, 1)
    return (np.linalg.norm((points[:, None] - centers) / half_axes, axis=-1) <= 1).any(axis=1)


def outside_skull(mni305: np.ndarray) -> np.ndarray:
    """Tell which points (mm) lie well outside the template's inner skull."""
    skull = (template_surface("inner_skull-bem")["rr"] - brain_center()) * 1e3
    offsets = mni305 - brain_center() * 1e3
    radii, reach = np.linalg.norm(offsets, axis=1), np.linalg.norm(skull, axis=1)
    nearest = KDTree(skull / reach[:, None]).query(offsets / radii.clip(1e-9)[:, None])[1]
    return radii > reach[nearest] + _BEYOND_SKULL
