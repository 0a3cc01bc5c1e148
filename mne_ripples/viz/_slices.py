"""Slices through an MRI, onto which head-frame positions can be drawn."""

from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from mne.transforms import apply_trans
from scipy import ndimage
from scipy.spatial import cKDTree

from .._types import Positions
from ..anatomy._frames import find_volume
from ..anatomy._placement import Placement
from ..anatomy._volumes import read_volume
from ._style import plain

# In millimetres, as is everything on a slice. These bounds hold any brain in MNI space.
_MNI_BOUNDS = np.array([[-95.0, 95.0], [-112.0, 78.0], [-88.0, 102.0]])
_MRI_BOUNDS = np.array([[-115.0, 115.0]] * 3)
_GAP = 8.0  # between axial slices, at least
_RING = 18.0  # around a focus, clear of its colours
_COLUMNS = 4


@dataclass(frozen=True)
class Cut:
    """One slice, across axis 0 (sagittal), 1 (coronal) or 2 (axial)."""

    ax: Axes
    axis: int
    level: float
    bounds: np.ndarray

    @property
    def plane(self) -> list[int]:
        """The axes that run to the right and upwards."""
        return [axis for axis in range(3) if axis != self.axis]

    def pixels(self) -> np.ndarray:
        """Return the position of each pixel, shape (n_rows, n_columns, 3)."""
        across, up = (np.arange(low + 0.5, high) for low, high in self.bounds[self.plane])
        points = np.full((len(up), len(across), 3), self.level)
        points[..., self.plane] = np.stack(np.meshgrid(across, up), axis=-1)
        return points

    def show(self, image: np.ndarray, **kwargs: Any) -> None:
        """Draw a value for each pixel."""
        extent = tuple(self.bounds[self.plane].ravel())
        self.ax.imshow(image, origin="lower", extent=extent, **kwargs)
        self.ax.set_autoscale_on(False)


@dataclass(frozen=True)
class Slices:
    """A figure of slices, with the patient's left on the left."""

    figure: Figure
    cuts: list[Cut]
    from_head: np.ndarray  # to the slices' millimetres

    def scatter(self, positions: Positions, *, within: float = _GAP / 2, **kwargs: Any) -> None:
        """Mark head-frame positions on the slices that pass ``within`` millimetres of them."""
        points = apply_trans(self.from_head, np.asarray(positions, float).reshape(-1, 3))
        for cut in self.cuts:
            near = np.abs(points[:, cut.axis] - cut.level) <= within
            # Colours and sizes may come one for each position.
            own = {
                key: np.asarray(value)[near]
                for key, value in kwargs.items()
                if key in ("c", "s") and np.shape(value)[:1] == near.shape
            }
            cut.ax.scatter(*points[near][:, cut.plane].T, **(kwargs | own))

    def paint(
        self, positions: np.ndarray, values: np.ndarray, label: str, top: float | None = None
    ) -> None:
        """Colour each pixel by its nearest position's value if positive, with a colour bar."""
        norm = Normalize(0, top or values.max(initial=0) or 1)
        colors = plt.get_cmap("autumn_r")  # red is high, as in the 3D view
        share = np.asarray(norm(values))
        shades = colors(share)
        shades[:, 3] = np.where(share > 0, 0.15 + 0.8 * share, 0)
        self.fill(positions, shades)
        if values.any():
            self.add_bar(norm, colors, label)

    def fill(self, positions: np.ndarray, shades: np.ndarray) -> None:
        """Give each pixel the RGBA colour of its nearest head-frame position."""
        points = apply_trans(self.from_head, positions)
        tree, shades = cKDTree(points), np.vstack([shades, np.zeros(4)])
        # Half a grid cell's diagonal leaves no holes. Lone contacts get a visible disc.
        reach = np.clip(0.87 * spacing_of(points), 4.0, 8.0)
        for cut in self.cuts:
            nearest = tree.query(cut.pixels(), distance_upper_bound=reach)[1]
            cut.show(shades[nearest], interpolation="nearest")

    def add_bar(self, norm: Normalize, colors: Colormap, label: str, **kwargs: Any) -> Colorbar:
        """Add a colour bar beside the slices."""
        axes, scale = [cut.ax for cut in self.cuts], ScalarMappable(norm, colors)
        return self.figure.colorbar(scale, ax=axes, shrink=0.7, label=label, **kwargs)

    def number(self, positions: Positions) -> None:
        """Ring each position, and number it from 1, on the slices that pass near it."""
        points = apply_trans(self.from_head, np.asarray(positions, float).reshape(-1, 3))
        for cut in self.cuts:
            for row in np.flatnonzero(np.abs(points[:, cut.axis] - cut.level) <= _GAP):
                x, y = points[row, cut.plane]
                cut.ax.add_patch(Circle((x, y), _RING, fill=False, color="w", linewidth=0.8))
                style: dict[str, Any] = dict(color="w", weight="bold", ha="center", va="center")
                style["path_effects"] = [withStroke(linewidth=2, foreground="k")]
                cut.ax.text(x - np.copysign(_RING + 9, x), y, str(row + 1), **style)


def spacing_of(points: np.ndarray) -> float:
    """Return the usual distance from a point to its nearest neighbour."""
    return float(np.median(cKDTree(points).query(points, k=2)[0][:, 1])) if len(points) else np.inf


def draw_slices(
    placement: Placement,
    positions: Positions,
    n_slices: int = 6,
    *,
    title: str = "",
    spread: bool = False,
    axes: np.ndarray | None = None,
) -> Slices:
    """Draw axial slices through head-frame positions, of which the first matter most.

    A coronal and a sagittal slice pass through the first. With ``spread`` the axial slices
    cover all positions evenly. Given ``axes`` get axial slices alone, one each.
    """
    if axes is not None:
        n_slices = len(axes := np.ravel(axes))
    if not isinstance(n_slices, int | np.integer) or not 1 <= n_slices <= 30:
        raise ValueError(f"n_slices must be a whole number from 1 to 30, got {n_slices!r}.")
    from_head, bounds, space = _frame(placement)
    points = apply_trans(from_head, np.asarray(positions, float).reshape(-1, 3))
    points = points[np.isfinite(points).all(1)]
    _check_inside(points, bounds)
    if not len(points):
        points, spread = np.linspace([-30.0, -20.0, -40.0], [30.0, -20.0, 70.0], 111), True
    levels = [(2, z) for z in _axial_levels(points[:, 2], n_slices, spread)]
    if axes is None:
        levels += [(1, points[0, 1]), (0, points[0, 0])]
        axes = np.array(_make_axes(len(levels)))
        axes[0].figure.suptitle(plain(title))
        footer = f"{placement.caption}. {space} coordinates. Left is on the left."
        axes[0].figure.supxlabel(plain(footer), fontsize="small", color="0.3")
    return _draw(placement, axes, levels)


def draw_through(placement: Placement, positions: np.ndarray, axes: np.ndarray) -> Slices:
    """Draw an axial, a coronal and a sagittal slice through each position, a row for each."""
    from_head, bounds, _ = _frame(placement)
    points = apply_trans(from_head, positions)
    _check_inside(points, bounds)
    levels = [(axis, point[axis]) for point in points for axis in (2, 1, 0)]
    return _draw(placement, np.ravel(axes), levels)


def _frame(placement: Placement) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the way from the head to the slices' millimetres, their bounds and their name."""
    try:  # MNI's axes make slices truly axial, however the head lay in the scanner.
        from_head, bounds, space = placement.head_to("mni"), _MNI_BOUNDS, "MNI"
    except FileNotFoundError:
        from_head, bounds, space = placement.head_to("mri"), _MRI_BOUNDS, "FreeSurfer MRI"
    return np.diag([1e3, 1e3, 1e3, 1]) @ from_head, bounds, space


def _draw(placement: Placement, axes: np.ndarray, levels: list[tuple[int, float]]) -> Slices:
    from_head, bounds, _ = _frame(placement)
    cuts = [Cut(ax, axis, level, bounds) for ax, (axis, level) in zip(axes, levels, strict=True)]
    _draw_anatomy(cuts, placement, placement.head_to("subject") @ np.linalg.inv(from_head))
    return Slices(axes[0].figure, cuts, from_head)


def _check_inside(points: np.ndarray, bounds: np.ndarray) -> None:
    outside = ((points < bounds[:, 0] - 10) | (points > bounds[:, 1] + 10)).any(1)
    if outside.sum() > len(points) / 2:
        raise ValueError(
            f"{outside.sum()} of {len(points)} positions fall outside the MRI, such as "
            f"{np.round(points[outside][0])} mm. Check trans, and that positions are in metres."
        )


def _axial_levels(heights: np.ndarray, n: int, spread: bool) -> list[float]:
    if spread:
        wanted = np.linspace(heights.min(), heights.max(), n + 2)[1:-1]
        return [heights[np.abs(heights - z).argmin()] for z in wanted]
    levels: list[float] = []
    # Slices that the positions do not need show the surroundings of the first.
    around = heights[0] + _GAP * np.outer(np.arange(1, 2 * n + 1), [1, -1]).ravel()
    for z in np.r_[heights, around]:
        if len(levels) < n and all(abs(z - level) > 0.8 * _GAP for level in levels):
            levels.append(z)
    return sorted(levels)


def _make_axes(n: int) -> list[Axes]:
    n_columns = min(n, _COLUMNS)
    n_rows = -(-n // n_columns)
    figure = plt.figure(figsize=(2.3 * n_columns + 0.9, 2.45 * n_rows + 0.7), layout="constrained")
    return [figure.add_subplot(n_rows, n_columns, k + 1) for k in range(n)]


def _draw_anatomy(cuts: list[Cut], placement: Placement, to_world: np.ndarray) -> None:
    volume, voxel_to_world = read_volume(find_volume(placement.folder))
    to_voxel = np.linalg.inv(voxel_to_world) @ to_world
    images = [
        ndimage.map_coordinates(
            volume, np.moveaxis(apply_trans(to_voxel, cut.pixels()), -1, 0), float, order=1
        )
        for cut in cuts
    ]
    # White matter stays grey, so that colours stand out from it.
    white = 1.25 * np.percentile(np.concatenate([image.ravel() for image in images]), 99) or 1
    for cut, image in zip(cuts, images, strict=True):
        cut.show(image, cmap="gray", vmin=0, vmax=white, interpolation="bilinear")
        name = f"{'xyz'[cut.axis]} = {round(cut.level)} mm"
        if cut.axis == 0:
            name += " (R)" if cut.level >= 0 else " (L)"
        cut.ax.set(xticks=[], yticks=[])
        cut.ax.set_title(name, fontsize="medium")
        for x, side, letter in zip(
            (0.03, 0.97), ("left", "right"), "LR" if cut.axis else "PA", strict=True
        ):
            style: dict[str, Any] = dict(color="w", weight="bold", ha=side, va="top")
            cut.ax.text(x, 0.97, letter, transform=cut.ax.transAxes, **style)
