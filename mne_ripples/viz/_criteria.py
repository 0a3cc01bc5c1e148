"""Each method's tests in plain words, and how one event fared in them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from ..results._ripples import Ripples


class Criterion(NamedTuple):
    """A test, named by the reason that it gives. ``column`` must be ``sign`` the ``limit``."""

    reason: str
    asks: str
    column: str = ""
    sign: str = ""
    limit: str | float = np.nan  # a number, or the name of a parameter, detail or column


_EDGE = Criterion("edge", "Clear of gaps and of the ends")
_PEAK = Criterion(
    "no spectral peak", "Spectral peak after a trough", "trough_ratio", "<", "max_trough_ratio"
)
_CRITERIA = {
    "scan": (),
    "van_klink": (
        Criterion("low amplitude", "Larger than its surroundings", "amplitude_ratio", ">", 1.0),
        Criterion("unstable entropy", "Stable entropy", "entropy_ratio", "<", "max_entropy_ratio"),
        _PEAK,
    ),
    "migliorelli": (
        Criterion("too few peaks", "Enough peaks"),
        _PEAK,
        Criterion("weak spectral peak", "Peak not dwarfed by a slower one"),
        Criterion("low energy", "Enough of the region's energy", "energy", "≥", "min_energy"),
    ),
    "foley": (
        Criterion("low kurtosis", "On a channel of high kurtosis"),
        Criterion("broadband", "Narrow in frequency", "spread", "≤", "max_spread"),
        Criterion(
            "many channels", "On few channels at once", "n_simultaneous", "≤", "max_channels"
        ),
    ),
    "von_ellenrieder": (
        Criterion("widespread", "On few channels and bands at once"),
        Criterion("helmet edge", "Not led by the helmet's edge"),
        Criterion("weak rise", "Rises more than elsewhere", "rise", "≥", "rise_elsewhere"),
        Criterion("not with top channel", "Seen with the top channel"),
        Criterion("other band", "In the band asked for"),
    ),
    "tamilia": (
        Criterion("too few cycles", "Enough cycles"),
        _PEAK._replace(reason="no island", asks="An island in time and frequency"),
    ),
}
_COMPARE = {"<": np.less, "≤": np.less_equal, ">": np.greater, "≥": np.greater_equal}


def criteria_of(ripples: "Ripples") -> list[Criterion]:
    """Return the method's tests, and one for any other reason that its events carry."""
    known = [*_CRITERIA.get(ripples.method, ()), _EDGE]
    others = set(ripples.events["rejected"]) - {"", *(criterion.reason for criterion in known)}
    return known + [Criterion(reason, f"Not “{reason}”") for reason in sorted(others)]


def outcomes(ripples: "Ripples", event: int) -> list[tuple[str, str, bool | None]]:
    """Return each test's words, its recorded value against its limit, and whether it passed.

    Methods stop at the first failure, so the other tests of a rejected event may be unknown.
    """
    row = ripples.events.loc[event]
    added = bool(ripples._added()[ripples.events.index.get_loc(event)])
    known = ripples.parameters | ripples.details | dict(row)
    results = []
    for reason, asks, column, sign, limit in criteria_of(ripples):
        value = row.get(column, np.nan)
        bound = known.get(limit) if isinstance(limit, str) else limit
        passed: bool | None = True if row["rejected"] == "" and not added else None
        text = ""
        if pd.notna(value) and pd.notna(bound):
            text = f"{value:.3g} (needs {sign} {bound:.3g})"
            passed = bool(_COMPARE[sign](value, bound))
        results.append((asks, text, False if row["rejected"] == reason else passed))
    return results
