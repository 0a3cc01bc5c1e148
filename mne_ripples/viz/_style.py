"""What the matplotlib figures have in common."""

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
ACCEPTED, REJECTED, ACCENT = "#D55E00", "0.55", "#0072B2"
RATE_LABEL = "Ripples a minute"


def plain(text: object) -> str:
    """Keep matplotlib from reading a user's text as a formula."""
    return str(text).replace("$", r"\$")


def open_axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return the user's axes or new ones, without a frame at the top and right."""
    if ax is None:
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def finish(figure: Figure | Axes, show: bool) -> Figure:
    """Show the figure if that is wanted and possible."""
    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return figure.figure  # type: ignore[return-value]
