"""Each method's tests in plain words, and how one event fared in them."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..preprocessing._channels import MODALITIES

if TYPE_CHECKING:
    from ..results._ripples import Ripples


class Criterion(NamedTuple):
    """A test, named by the reason that it gives. ``column`` must be ``sign`` the ``limit``."""

    reason: str | None
    asks: str
    column: str = ""
    sign: str = ""
    limit: str | float = np.nan  # a number, or the name of a parameter, detail or column
    needs: str = ""  # what must hold for it to be run: a forward, a modality, a parameter


_EDGE = Criterion("edge", "Clear of gaps and of the ends")
_PEAK = Criterion(
    "no spectral peak", "Spectral peak after a trough", "trough_ratio", "<", "max_trough_ratio"
)
_CRITERIA = {
    "scan": (
        Criterion(None, "Stronger than noise gets", "power", ">", "threshold"),
        Criterion("muscle", "Not muscle", needs="forward"),
        Criterion("single sensor", "Not one faulty sensor", needs="forward"),
        Criterion("interference", "Not distant interference", needs="forward meg"),
        Criterion("noisy background", "Stands out from its own background"),
        Criterion("sharp transient", "More than a spike's ringing"),
        Criterion("outside band", "More than a rhythm outside the band"),
        Criterion("broadband", "Narrow in frequency"),
        Criterion("no dipole fits", "Its field fits a source", needs="forward"),
        Criterion("common reference", "Not the reference's signal", needs="electrodes"),
    ),
    "van_klink": (
        Criterion("low amplitude", "Larger than its surroundings", "amplitude_ratio", ">", 1.0),
        Criterion("unstable entropy", "Stable entropy", "entropy_ratio", "<", "max_entropy_ratio"),
        _PEAK,
    ),
    "migliorelli": (
        Criterion("too few peaks", "Enough peaks"),
        _PEAK,
        Criterion("weak spectral peak", "Peak not dwarfed by a slower one"),
        Criterion(
            "low energy", "Enough of the region's energy", "energy", "≥", "min_energy", "forward"
        ),
    ),
    "foley": (
        Criterion("low kurtosis", "On a sensor of high kurtosis", needs="select_sensors"),
        Criterion("broadband", "Narrow in frequency", "spread", "≤", "max_spread"),
        Criterion("many sensors", "On few sensors at once", "n_simultaneous", "≤", "max_sensors"),
    ),
    "von_ellenrieder": (
        Criterion("widespread", "On few channels and bands at once"),
        Criterion("helmet edge", "Not led by the helmet's edge", needs="meg reject_helmet_edge"),
        Criterion(
            "weak rise",
            "Rises more than elsewhere",
            "rise",
            "≥",
            "rise_elsewhere",
            "reject_weak_rise",
        ),
        Criterion("not with top channel", "Seen with the top channel", needs="top_channel_only"),
        Criterion("other band", "In the band asked for"),
    ),
    "tamilia": (
        Criterion("too few cycles", "Enough cycles"),
        _PEAK._replace(reason="no island", asks="An island in time and frequency"),
    ),
}
MEANINGS = {
    "": "A reviewer judged it false.",
    "broadband": "Its power is spread over many frequencies, unlike an oscillation's.",
    "edge": "It touches the start, the end or a gap of the recording.",
    "interference": "A distant source, outside the body, explains its field better.",
    "muscle": "A source outside the brain explains its field better.",
    "no dipole fits": "No source in the brain explains enough of its field.",
    "noisy background": "Its source was noisy around that time, and it does not stand out.",
    "sharp transient": "It is the ringing of a spike or a jump, with no rhythm of its own.",
    "single sensor": "A fault in one sensor explains it better.",
}
_COMPARE = {"<": np.less, "≤": np.less_equal, ">": np.greater, "≥": np.greater_equal}


def criteria_of(ripples: "Ripples") -> list[Criterion]:
    """Return the method's tests, and one for any other reason that its events carry."""
    types = set(ripples.runs[0].info.get_channel_types())
    facts = ripples.parameters | {name: types & set(kinds) for name, kinds in MODALITIES.items()}
    facts["forward"] = ripples.source_positions is not None
    facts["electrodes"] = not facts["forward"] and not facts["meg"]
    known = [
        criterion
        for criterion in (*_CRITERIA.get(ripples.method, ()), _EDGE)
        if all(facts.get(need) for need in criterion.needs.split())
    ]
    others = set(ripples.events["rejected"]) - {"", *(criterion.reason for criterion in known)}
    return known + [Criterion(reason, f"Not “{reason}”") for reason in sorted(others)]


def outcomes(ripples: "Ripples", event: int) -> list[tuple[str, str, bool | None]]:
    """Return each test's words, its recorded value against its limit, and whether it passed.

    Methods stop at the first failure, so the other tests of a rejected event may be unknown.
    """
    row = ripples.events.loc[event]
    added = bool(ripples._added()[ripples.events.index.get_loc(event)])
    known = ripples.parameters | ripples.details | dict(row)
    if row.get("second_pass"):
        known["threshold"] = known.get("second_pass_threshold")
    results = []
    for reason, asks, column, sign, limit, _ in criteria_of(ripples):
        value = row.get(column, np.nan)
        bound: Any = known.get(limit) if isinstance(limit, str) else limit
        passed: bool | None = True if row["rejected"] == "" and not added else None
        text = ""
        if pd.notna(value) and pd.notna(bound):
            text = f"{_number(value)} (needs {sign} {_number(bound)})"
            passed = bool(_COMPARE[sign](value, bound))
        results.append((asks, text, False if row["rejected"] == reason else passed))
    return results


def _number(value: float) -> str:
    return f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}"
