"""The facts at the top of a patient's report. ``summary.html.jinja`` words them."""

from dataclasses import dataclass

import pandas as pd

from ..analysis._foci._find import measure_foci
from ..anatomy._atlas import Atlas
from ..anatomy._placement import Placement
from ..dsp._clusters import FOCUS_RADIUS
from ..results._ripples import Ripples
from ..results._summary import summarize
from ._cells import numbers, where

_MOST_PLACES = 8


@dataclass(frozen=True)
class TopFoci:
    """The largest foci, and where the first of them lies. An unknown name is empty."""

    rows: pd.DataFrame
    n_largest: int
    side: str
    lobe: str
    region: str
    n_elsewhere: int  # ripples in foci that have no row
    all_named: bool
    radius: float = FOCUS_RADIUS


@dataclass(frozen=True)
class TopChannels:
    """The channels with the highest rates, and how many others equal the best."""

    rows: pd.DataFrame
    best: str
    n_ties: int


def summary(
    ripples: Ripples, placement: Placement | None, atlas: Atlas | None
) -> dict[str, object]:
    """Return how many ripples there are, at what rate and where."""
    lines = summarize(ripples)
    on_channels = ripples._on_channels() and ripples.source_positions is None
    chance = ripples.parameters.get("false_alarms_per_min")
    foci, channels = None, None
    if len(ripples) and on_channels:
        channels = _top_channels(ripples, placement, atlas)
    elif len(ripples):
        foci = _top_foci(ripples, placement, atlas)
    return {
        "n_ripples": len(ripples),
        "seconds": ripples.duration,
        "rate": ripples.rate,
        "on_channels": on_channels,
        "foci": foci,
        "channels": channels,
        "placement": placement,
        "method": lines["Method"],
        "review": lines["Review"],
        "by_chance": chance * ripples.duration / 60 if isinstance(chance, int | float) else None,
    }


def _top_foci(ripples: Ripples, placement: Placement | None, atlas: Atlas | None) -> TopFoci | None:
    foci = measure_foci(ripples, 1)[0].rename(columns={"n_ripples": "count"})
    if foci.empty:
        return None
    shown = foci.head(_MOST_PLACES)
    rates = numbers(60 * shown["count"] / ripples.duration, 2)
    rows = pd.DataFrame({"Ripples": shown["count"], "A minute": rates})
    rows = rows.join(where(shown, placement, atlas))
    top = rows.iloc[0]
    return TopFoci(
        rows,
        n_largest=int(top["Ripples"]),
        side=top["Side"],
        lobe=top.get("Lobe", ""),
        region=top.get("Region", ""),
        n_elsewhere=int(foci["count"].iloc[_MOST_PLACES:].sum()),
        all_named="Lobe" in rows and bool(rows["Lobe"].all()),
    )


def _top_channels(
    ripples: Ripples, placement: Placement | None, atlas: Atlas | None
) -> TopChannels | None:
    active = ripples.rates().query("count > 0")
    snr = active["name"].map(ripples.accepted_detections.groupby("sensor")["snr"].median())
    top = active.assign(snr=snr).sort_values(["rate", "snr"], ascending=False).head(_MOST_PLACES)
    if top.empty:
        return None
    rows = pd.DataFrame(
        {"Channel": top["name"], "Ripples": top["count"], "A minute": numbers(top["rate"], 2)}
    )
    rows["Median SNR"] = numbers(top["snr"], 1)
    if placement is not None and placement.registered:
        rows = rows.join(where(top, placement, atlas))
    n_ties = int((active["rate"] == top["rate"].iloc[0]).sum()) - 1
    return TopChannels(rows, top["name"].iloc[0], n_ties)
