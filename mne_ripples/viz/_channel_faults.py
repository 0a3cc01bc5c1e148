"""The scores of the search for faulty MEG channels."""

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ._style import finish

if TYPE_CHECKING:
    from ..preprocessing.maxwell._faults import ChannelFaults


def plot_channel_faults(faults: "ChannelFaults", *, show: bool = True) -> Figure:
    """Draw a panel per score, with a dot per channel."""
    scores = faults.scores
    labels = {
        "noise": "Noise, {:.0f}-{:.0f} Hz\n(times the median)".format(*faults.band),
        "slow_noise": "Noise below 50 Hz\n(times the median)",
        "bursts": "Bursts",
    }
    fig, axes = plt.subplots(3, sharex=True, figsize=(8, 6), layout="constrained")
    faulty = (scores["fault"] != "").to_numpy()
    for ax, (score, label) in zip(axes, labels.items(), strict=True):
        values, limit = scores[score].to_numpy(float), faults.limits[score]
        ax.scatter(range(len(values)), values, s=12, c=np.where(faulty, "C3", "0.45"))
        ax.axhline(limit, color="C3", linestyle="--", linewidth=1)
        for row in np.flatnonzero(values >= limit):
            side = 1 if row < 0.85 * len(values) else -1
            ax.annotate(
                scores.index[row], (row, values[row]), (5 * side, 3), textcoords="offset points",
                ha="left" if side > 0 else "right", fontsize="small", parse_math=False,
            )  # fmt: skip
        if score == "bursts":
            ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        else:
            ax.set_yscale("log")
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_formatter(NullFormatter())
        ax.set_ylabel(label)
        ax.margins(y=0.15)
    axes[-1].set_xlabel("MEG channel (dashed: limit, red: faulty)")
    title = f"{faulty.sum()} of {len(scores)} channels faulty"
    if unscored := scores.index[scores["noise"].isna()].tolist():
        title += f"\nFlat, clipped or not finite: {', '.join(unscored)}"
    fig.suptitle(title, wrap=True, parse_math=False)
    return finish(fig, show)
