"""Outcomes, and agreement with intracranial EEG, in a cohort."""

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis._studies import NAMES
from ._analysis_maps import GREEN
from ._style import ACCENT, ACCEPTED, REJECTED, finish, open_axes

if TYPE_CHECKING:
    from ..analysis._clinical._cohort_roc import CohortRoc
    from ..analysis._clinical._outcomes import Outcomes

_MEASURES = {"resected_percent": ("Resected (%)", 1), "distance": ("From the resection (mm)", 1e3)}


def plot_outcomes(outcomes: "Outcomes", show: bool) -> Figure:
    """Draw the scores over the thresholds, if there are any, and each patient at the best one."""
    patients, swept = outcomes.patients, len(outcomes.sweep) > 1
    measures = [name for name in _MEASURES if patients[name].notna().any()]
    widths = [2] * swept + [1] * len(measures)
    figure = plt.figure(figsize=(max(3.1 * sum(widths), 5), 4), layout="constrained")
    axes = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    title = f"Resection of the {NAMES[outcomes.zone]} in {len(patients)} patients"
    if swept:
        _draw_scores(open_axes(axes[0], (0, 0)), outcomes)
        title += f". Dots are at the best threshold, {outcomes.summary['threshold'].iloc[0]:.0%}"
    for ax, name in zip(axes[-len(measures) :], measures, strict=True):
        _draw_groups(open_axes(ax, (0, 0)), outcomes, name)
    figure.suptitle(title)
    return finish(figure, show)


def _draw_scores(ax: Axes, outcomes: "Outcomes") -> None:
    sweep = outcomes.sweep
    best, left_out = (row for _, row in outcomes.summary.iterrows())
    ax.axvline(100 * best["threshold"], color=REJECTED, linewidth=1)
    for name, label, color in [("ppv", "PPV", ACCENT), ("npv", "NPV", ACCEPTED)]:
        ax.plot(100 * sweep.index, 100 * sweep[name], ".-", color=color, linewidth=1, label=label)
    label = f"Accuracy, at best {best['accuracy']:.0%}"
    ax.plot(100 * sweep.index, 100 * sweep["accuracy"], "k.-", linewidth=2, label=label)
    label = f"Accuracy leaving one out, {left_out['accuracy']:.0%} (p = {left_out['p_value']:.2g})"
    ax.axhline(100 * left_out["accuracy"], color="k", linestyle="--", label=label)
    ax.set(xlabel="Threshold (% of the highest rate)", ylabel="%", ylim=(-4, 104))
    ax.legend(fontsize="small")


def _draw_groups(ax: Axes, outcomes: "Outcomes", name: str) -> None:
    (label, factor), good = _MEASURES[name], outcomes.patients["good"]
    for x, (chosen, color) in enumerate([(good, GREEN), (~good, ACCEPTED)]):
        _draw_dots(ax, x, factor * outcomes.patients.loc[chosen, name], color)
    ax.set_xticks([0, 1], [f"Good ({good.sum()})", f"Poor ({(~good).sum()})"])
    ax.set(xlabel="Outcome", ylabel=label, xlim=(-0.5, 1.5))
    if name == "resected_percent":
        ax.axhline(50, color=REJECTED, linestyle=":")
        ax.set_ylim(-4, 104)
    if name in outcomes.rank_tests.index:
        p = outcomes.rank_tests.loc[name, "p_value"]
        ax.set_title(f"Rank-sum p = {p:.2g}", fontsize="medium")


def _draw_dots(ax: Axes, x: int, values: pd.Series, color: str) -> None:
    """Draw a dot for each patient, and a line at their median."""
    if len(values := values.dropna()):
        ax.scatter(x + np.linspace(-0.3, 0.3, len(values) + 2)[1:-1], values, color=color)
        ax.plot([x - 0.3, x + 0.3], [values.median()] * 2, color="k", linewidth=1)


def plot_cohort_roc(roc: "CohortRoc", show: bool) -> Figure:
    """Draw the mean curve, and each patient's scores at its best threshold."""
    figure, axes = plt.subplots(1, 3, figsize=(11, 4), width_ratios=[3, 3, 1], layout="constrained")
    left, middle, right = (open_axes(ax, (0, 0)) for ax in axes)
    curve, best = roc.curve, roc.curve.set_index("threshold").loc[roc.threshold]
    left.plot(1 - curve["specificity"], curve["sensitivity"], ".-", color=ACCENT)
    label = f"Best threshold, {roc.threshold:.0%} of the highest rate"
    left.plot(1 - best["specificity"], best["sensitivity"], "o", color=ACCEPTED, label=label)
    left.plot([0, 1], [0, 1], ":", color=REJECTED)
    left.set(xlabel="1 - specificity", ylabel="Sensitivity")
    left.legend(fontsize="small", loc="lower right")
    for x, name in enumerate(["auc", "sensitivity", "specificity"]):
        _draw_dots(middle, x, roc.patients[name], ACCENT)
    middle.set_xticks(range(3), ["Area under\nthe curve", "Sensitivity", "Specificity"])
    middle.set_ylim(-0.04, 1.04)
    _draw_dots(right, 0, 1e3 * roc.patients["distance"], ACCENT)
    right.set(xticks=[], ylabel="From the intracranial zone (mm)", xlim=(-0.5, 0.5), ylim=(0, None))
    figure.suptitle(
        f"The {NAMES[roc.zone]} against intracranial EEG in {len(roc.patients)} patients"
    )
    return finish(figure, show)
