"""The smallest ripple that each place or channel would have shown."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..analysis._foci._blind import Limits
from ..results._tables import XYZ
from ._slices import Slices
from ._style import ACCENT, open_axes, plain

_SPAN = 2.0 ** np.arange(-1, 3)  # the colour bar, in usual limits
_MOST_NAMES = 128


def paint_limits(slices: Slices, limits: Limits) -> None:
    """Colour the places searched: bright where faint ripples show, and dark where they do not."""
    table = limits.table.dropna(subset=XYZ)
    ticks = limits.usual.iloc[0] * _SPAN
    norm, colors = LogNorm(ticks[0], ticks[-1]), colormaps["viridis_r"]
    shades = colors(norm(table["limit"].clip(ticks[0], ticks[-1]).to_numpy()))
    shades[:, 3] = 0.8
    slices.fill(table[XYZ].to_numpy(), shades)
    bar = slices.add_bar(norm, colors, f"Seen from ({limits.usual.index[0]})", extend="both")
    bar.set_ticks(ticks, labels=[f"{float(f'{tick:.2g}'):g}" for tick in ticks])
    bar.minorticks_off()


def plot_channel_limits(
    limits: Limits, axes: Axes | None = None, most: int = _MOST_NAMES
) -> Figure:
    """Draw a bar for each channel, or for the worst if there are more than ``most``."""
    table = limits.table[np.isfinite(limits.table["limit"])]
    mixed = len(limits.usual) > 1  # as with magnetometers beside gradiometers
    table = table.assign(size=table["limit"] / (table["unit"].map(limits.usual) if mixed else 1))
    if len(table) > most:
        table = table.nlargest(most, "size")
    ax = open_axes(axes, (np.clip(0.13 * len(table), 8, 15), 3.4))
    ax.bar(range(len(table)), table["size"], color=np.where(table["poor"], "0.2", ACCENT))
    ax.axhline(1 if mixed else limits.usual.iloc[0], color="k", linestyle=":", linewidth=1)
    size = "small" if len(table) <= 50 else "x-small"
    ax.set_xticks(range(len(table)), map(plain, table["name"]), rotation=90, fontsize=size)
    unit = "times the usual" if mixed else limits.usual.index[0]
    ax.set(xlim=(-1, len(table)), ylabel=f"Seen from\n({unit})")
    return ax.figure  # type: ignore[return-value]
