"""Concordance in one patient, and outcomes in a cohort."""

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mne.transforms import apply_trans

from .._types import Anatomy
from ..analysis._bundle import NAMES
from ..anatomy._frames import values_at
from ..anatomy._placement import Placement, place
from ..results._tables import XYZ
from ._analysis_maps import GREEN, SKY, YELLOW, add_footer, add_legend, mark
from ._slices import Slices, draw_slices
from ._style import ACCENT, ACCEPTED, REJECTED, finish, open_axes

if TYPE_CHECKING:
    from ..analysis._clinical._concordance import Concordance
    from ..analysis._clinical._outcomes import Outcomes
    from ..analysis._clinical._references import Reference
    from ..analysis._clinical._resection import Resection
    from ..results._ripples import Ripples

_ZONE_COLORS = {"ripple": "#E69F00", "onset": "#C1121F"}
_REFERENCE_STYLES = {
    "resection": (GREEN, "o"),
    "spikes": (SKY, "^"),
    "soz": ("#CC79A7", "s"),
    "ieeg_ripple_zone": (ACCENT, "D"),
    "ieeg_onset_zone": (YELLOW, "X"),
}


def plot_concordance(
    compared: "Concordance",
    ripples: "Ripples",
    references: "dict[str, Reference]",
    anatomy: Anatomy,
    show: bool,
) -> Figure:
    """Draw a row of slices, if there are positions, above a row of charts."""
    charts = [
        draw
        for draw, wanted in [
            (_draw_overlap, compared.summary["overlap_percent"].count()),
            (_draw_sweep, compared.sweep["resected_percent"].count()),
            (_draw_roc, compared.roc["auc"].count()),
        ]
        if wanted
    ]
    placed = "onset_rate" in compared.positions
    n_rows = max(placed + bool(charts), 1)
    figure = plt.figure(figsize=(12 if placed else 5, 3.6 * n_rows + 0.3), layout="constrained")
    rows = figure.subfigures(n_rows, 1, squeeze=False)[:, 0]
    if placed:
        placement = place(ripples, **anatomy)
        _draw_places(rows[0].subplots(1, 4), compared, references, placement)
        add_footer(rows[0], placement)
    if charts:
        for ax, draw in zip(np.atleast_1d(rows[-1].subplots(1, len(charts))), charts, strict=True):
            draw(open_axes(ax, (0, 0)), compared)
    elif not placed:
        figure.text(0.5, 0.5, "There is nothing to compare.", ha="center")
    return finish(figure, show)


def _draw_places(
    axes: np.ndarray,
    compared: "Concordance",
    references: "dict[str, Reference]",
    placement: Placement,
) -> None:
    table = compared.positions.dropna(subset=XYZ)
    zones = {
        kind: table[table[f"in_{kind}_zone"]].sort_values(f"{kind}_rate", ascending=False)[XYZ]
        for kind in _ZONE_COLORS
    }
    # The point of each reference that is nearest to its middle stands for it.
    middles = [
        points[np.linalg.norm(points - np.median(points, axis=0), axis=1).argsort()[:1]]
        for reference in references.values()
        if len(points := reference.points)
    ]
    wanted = np.concatenate([zones["onset"][:1], zones["ripple"][:1], *middles, *zones.values()])
    slices = draw_slices(placement, wanted, axes=axes)
    for name, reference in references.items():
        if reference.resection is None:
            color, marker = _REFERENCE_STYLES[name]
            mark(slices, reference.points, _label(name), color=color, marker=marker, s=36)
        else:
            _draw_resection(slices, reference.resection)
    for (kind, zone), size in zip(zones.items(), (26, 14), strict=True):
        mark(slices, zone, _label(f"{kind}_zone"), color=_ZONE_COLORS[kind], s=size)
    add_legend(slices)


def _draw_resection(slices: Slices, resection: "Resection") -> None:
    for cut in slices.cuts:
        pixels = cut.pixels()
        head = apply_trans(np.linalg.inv(slices.from_head), pixels.reshape(-1, 3))
        inside = values_at(resection.mask.astype(np.uint8), resection.vox_to_head, head)
        if inside.any():
            grid = *np.moveaxis(pixels[..., cut.plane], -1, 0), inside.reshape(pixels.shape[:2])
            cut.ax.contourf(*grid, [0.5, 1.5], colors=GREEN, alpha=0.35)
            cut.ax.contour(*grid, [0.5], colors=GREEN, linewidths=1.2)
        cut.ax.plot([], [], color=GREEN, label="Resection")


def _label(name: str) -> str:
    text = NAMES[name]
    return text if text.startswith("iEEG") else text[0].upper() + text[1:]


def _draw_overlap(ax: Axes, compared: "Concordance") -> None:
    summary = compared.summary
    table = summary.pivot(index="zone", columns="reference", values="overlap_percent")
    table = table.loc[summary["zone"].unique(), summary["reference"].unique()]
    ax.imshow(table, cmap="Greens", vmin=0, vmax=170, aspect="auto")
    for (row, column), value in np.ndenumerate(table.to_numpy()):
        ax.text(
            column, row, f"{value:.0f}%" if np.isfinite(value) else "-", ha="center", va="center"
        )
    names = [_label(name).replace(" ", "\n", 1) for name in table.columns]
    ax.set_xticks(range(len(names)), names, fontsize="small")
    ax.set_yticks(range(len(table)), map(_label, table.index))
    ax.set_title(f"Share within {1e3 * compared.margin:g} mm of each", fontsize="medium")


def _draw_sweep(ax: Axes, compared: "Concordance") -> None:
    for kind, color in _ZONE_COLORS.items():
        rows = compared.sweep.query(f"zone == '{kind}_zone'").dropna()
        if len(rows):
            points = 100 * rows["threshold"], rows["resected_percent"]
            ax.plot(*points, ".-", color=color, label=_label(f"{kind}_zone"))
    ax.axhline(50, color=REJECTED, linestyle=":")
    ax.set(xlabel="Threshold (% of the highest rate)", ylabel="Resected (%)", ylim=(-4, 104))
    ax.set_title("Resected share at each threshold", fontsize="medium")
    ax.legend(fontsize="small")


def _draw_roc(ax: Axes, compared: "Concordance") -> None:
    curves = compared.roc_curves.groupby(["rate", "reference"])
    for row in compared.roc.dropna(subset="auc").itertuples():
        curve = curves.get_group((row.rate, row.reference))
        color, marker = _REFERENCE_STYLES[row.reference]
        label = f"{row.rate.title()}s, {NAMES[row.reference]}: {row.auc:.2f}"
        line = "-" if row.rate == "onset" else "--"
        ax.plot(1 - curve["specificity"], curve["sensitivity"], line, color=color, label=label)
        ax.plot(1 - row.specificity, row.sensitivity, marker, color=color, markeredgecolor="k")
    ax.plot([0, 1], [0, 1], ":", color=REJECTED)
    ax.set(xlabel="1 - specificity", ylabel="Sensitivity")
    ax.set_title("ROC of the rates, with Youden's point", fontsize="medium")
    ax.legend(title="Area under the curve", fontsize="x-small", title_fontsize="x-small", loc=4)


def plot_outcomes(outcomes: "Outcomes", show: bool) -> Figure:
    """Draw the scores over the thresholds, and each patient at the best one."""
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(9.5, 4), width_ratios=[2, 1], layout="constrained"
    )
    sweep, patients = outcomes.sweep, outcomes.patients
    best, left_out = (row for _, row in outcomes.summary.iterrows())
    open_axes(left, (0, 0)).axvline(100 * best["threshold"], color=REJECTED, linewidth=1)
    for name, label, color in [("ppv", "PPV", ACCENT), ("npv", "NPV", ACCEPTED)]:
        left.plot(100 * sweep.index, 100 * sweep[name], ".-", color=color, linewidth=1, label=label)
    label = f"Accuracy, at best {best['accuracy']:.0%}"
    left.plot(100 * sweep.index, 100 * sweep["accuracy"], "k.-", linewidth=2, label=label)
    label = f"Accuracy leaving one out, {left_out['accuracy']:.0%}"
    left.axhline(100 * left_out["accuracy"], color="k", linestyle="--", label=label)
    left.set(xlabel="Threshold (% of the highest rate)", ylabel="%", ylim=(-4, 104))
    left.legend(fontsize="small")
    open_axes(right, (0, 0)).axhline(50, color=REJECTED, linestyle=":")
    for x, (good, color) in enumerate([(True, GREEN), (False, ACCEPTED)]):
        values = patients.loc[patients["good"] == good, "resected_percent"]
        right.scatter(x + np.linspace(-0.3, 0.3, len(values) + 2)[1:-1], values, color=color)
    counts = patients["good"].sum(), (~patients["good"]).sum()
    right.set_xticks([0, 1], [f"Good ({counts[0]})", f"Poor ({counts[1]})"])
    right.set(xlabel="Outcome", ylabel="Resected (%)", ylim=(-4, 104), xlim=(-0.5, 1.5))
    right.set_title(f"At the best threshold, {best['threshold']:.0%}", fontsize="medium")
    figure.suptitle(f"Resection of the {NAMES[outcomes.zone]} in {len(patients)} patients")
    return finish(figure, show)
