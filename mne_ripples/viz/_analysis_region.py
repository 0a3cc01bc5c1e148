"""Migliorelli's region beside its mirror image, and the choice of its thresholds."""

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._types import Anatomy
from ..analysis._zones._mirror import compare_regions, count_detections
from ..analysis._zones._rates import region_middle
from ..anatomy._placement import place
from ..results._tables import XYZ
from ._analysis_maps import SKY, add_footer, add_legend, mark
from ._slices import draw_slices
from ._style import ACCEPTED, REJECTED, finish, open_axes

if TYPE_CHECKING:
    from ..analysis._zones._thresholds import Tuning
    from ..results._ripples import Ripples

_SIDES = {"Region": ACCEPTED, "Mirror image": REJECTED}
_MEASURES = {
    "n_ripples": ("Ripples", 1),
    "sensors_per_ripple": ("Virtual sensors in a ripple", 1),
    "focality": ("Seen at the busiest spot (%)", 100),
}
_ENERGY = "Energy threshold (%)"


def plot_regions(
    region: "Ripples", mirror: "Ripples | None", anatomy: Anatomy, show: bool
) -> Figure:
    """Draw how many ripples each sensor of both regions saw (the paper's Figs. 4, 7 and 8)."""
    results = [region] if mirror is None else [region, mirror]
    positions = np.concatenate([result.sensors[XYZ].to_numpy() for result in results])
    counts = np.concatenate([count_detections(result)[1] for result in results])
    middle, own = region_middle(region).to_numpy(), region.sensors[XYZ].to_numpy()
    figure, axes = plt.subplots(1, 4, figsize=(11.5, 3.3), layout="constrained")
    placement = place(region, **anatomy)
    busiest = own[np.argsort(-counts[: len(own)], kind="stable")]
    slices = draw_slices(placement, np.r_[middle, busiest], axes=axes)
    slices.paint(positions, counts, "Ripples seen")
    mark(slices, middle, "The region's middle", color=SKY, marker="P", s=50)
    if mirror is not None:
        mark(slices, region_middle(mirror), "Its mirror image", color="w", marker="P", s=50)
    add_legend(slices)
    add_footer(figure, placement)
    return finish(figure, show)


def plot_mirror(region: "Ripples", mirror: "Ripples", show: bool) -> Figure:
    """Draw the measures of the paper's Table 4, and how the count depends on the threshold."""
    figure, axes = plt.subplots(
        1, 4, figsize=(11.5, 3.2), width_ratios=[1, 1, 1, 2], layout="constrained"
    )
    table = compare_regions(region, mirror)
    for ax, (column, (title, factor)) in zip(axes, _MEASURES.items(), strict=False):
        values = factor * table[column].fillna(0)
        bars = open_axes(ax, (0, 0)).bar(list(_SIDES), values, color=list(_SIDES.values()))
        ax.bar_label(bars, fmt="%.0f")
        ax.margins(y=0.12)
        ax.set_title(title, fontsize="medium")
    ax, levels = open_axes(axes[-1], (0, 0)), np.arange(101)
    for result, (label, color) in zip((region, mirror), _SIDES.items(), strict=True):
        events = result.events[result.events["rejected"].isin(["", "low energy"])]
        energy = np.asarray(events.get("energy", []), float)
        ax.plot(levels, np.sum(energy >= levels[:, None], axis=1), color=color, label=label)
    ax.axvline(region.parameters["min_energy"], color="k", linestyle=":", label="Threshold used")
    ax.set(xlabel=_ENERGY, ylim=(0, None))
    ax.set_title("Ripples at each threshold", fontsize="medium")
    ax.legend(fontsize="small")
    return finish(figure, show)


def plot_tuning(tuning: "Tuning", show: bool) -> Figure:
    """Draw the patients' mean scores: a line for each amplitude threshold."""
    figure, axes = plt.subplots(2, 2, figsize=(9, 7), layout="constrained")
    scores = tuning.curves.groupby(["threshold", "min_energy"])[["precision", "recall", "f1"]]
    means = (100 * scores.mean()).reset_index()
    panels = [("recall", "precision"), *(("min_energy", y) for y in ("f1", "recall", "precision"))]
    for ax, (x, y) in zip(axes.flat, panels, strict=True):
        _draw_scores(open_axes(ax, (0, 0)), means, x, y)
        if x == "min_energy":
            ax.axvline(tuning.detector.min_energy, color="k", linestyle=":")
    axes[0, 1].legend(title="Amplitude threshold", fontsize="small", title_fontsize="small")
    figure.suptitle(
        f"Mean of {len(tuning.folds)} patients. Chosen: {tuning.detector.threshold:g} SD and "
        f"{tuning.detector.min_energy:g}% of the energy"
    )
    return finish(figure, show)


def _draw_scores(ax: Axes, means: pd.DataFrame, x: str, y: str) -> None:
    lines = means.groupby("threshold")
    colors = plt.get_cmap("viridis")(np.linspace(0, 0.9, len(lines)))
    for (threshold, rows), color in zip(lines, colors, strict=True):
        ax.plot(rows[x], rows[y], ".-", markersize=2, color=color, label=f"{threshold:g} SD")
    xlabel, ylabel = (_ENERGY if key == "min_energy" else f"{key.title()} (%)" for key in (x, y))
    ax.set(xlabel=xlabel, ylabel=ylabel, xlim=(-2, 102), ylim=(-2, 102))
