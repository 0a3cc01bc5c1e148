"""From the detections that count to rates, and from rates to zones."""

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ...results._ripples import Ripples
from ...results._tables import XYZ

# A resolved onset counts on every sensor this near, the width of a gyrus (Tamilia et al. 2021).
# Counted on the nearest alone, a focus between grid points would lose to one that lies on a point.
SOURCE_RADIUS = 0.01


def check_length(name: str, value: float, unit: str, limit: float) -> None:
    """Refuse a distance or a time that is negative, or too large to be in SI units."""
    if not 0 <= value <= limit:
        raise ValueError(
            f"{name} must be from 0 to {limit:g} {unit}, got {value!r}. "
            f"It is in {unit}, not milli{unit}."
        )


def source_detections(ripples: Ripples) -> pd.DataFrame:
    """Return the accepted detections that are not known leakage, with runs and positions."""
    rows = ripples.accepted_detections
    if "own_source" in rows:
        # An event that a reviewer added names no source, and keeps all of its rows.
        own = rows["own_source"].astype(bool)
        rows = rows[own | ~own.groupby(rows["event"]).transform("any")]
    sensor = pd.Index(ripples.sensors["name"]).get_indexer(rows["sensor"])
    positions = ripples.sensors[XYZ].to_numpy()[sensor]
    if set(XYZ) <= set(rows):
        positions = np.where(rows[XYZ].notna(), rows[XYZ], positions)
    table = rows[["event", "sensor", "sample", "n_samples", "onset", "duration", "frequency"]]
    return table.assign(
        run=ripples.events["run"].reindex(rows["event"]).to_numpy(),
        sensor_index=sensor,
        resolved=False if ripples._on_channels() else rows.get("own_source", False),
        **dict(zip(XYZ, positions.T, strict=True)),
    )


def rate_table(ripples: Ripples, onsets: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return each sensor's count, rate a minute and normalised rate, of ripples and of onsets."""
    # Ripples count wherever they were seen: resolved sources would favour the clearest site.
    table = ripples.rates().drop(columns="rate")
    counts = {"ripple": table.pop("count")}
    if onsets is not None:
        counts["onset"] = np.bincount(_sensors_reached(ripples, onsets), minlength=len(table))
    for kind, count in counts.items():
        rate = 60 * count / ripples._seconds()
        table[f"{kind}_count"], table[f"{kind}_rate"] = count, rate
        # Rounding keeps 4 of 5 from passing a threshold of 0.8.
        table[f"{kind}_normalized"] = (rate / (rate.max() or 1)).round(12)
    return table


def _sensors_reached(ripples: Ripples, onsets: pd.DataFrame) -> np.ndarray:
    """Return the index of each sensor once for each sequence that starts on it."""
    pairs = [onsets[["sequence", "sensor_index"]].to_numpy(int)]
    if len(sources := onsets[onsets["resolved"]]):
        sensors = cKDTree(ripples.sensors[XYZ].to_numpy())
        near = sensors.query_ball_point(sources[XYZ].to_numpy(), SOURCE_RADIUS)
        owners = np.repeat(sources["sequence"].to_numpy(), [len(each) for each in near])
        pairs.append(np.c_[owners, np.concatenate(near)].astype(int))
    return pd.DataFrame(np.concatenate(pairs)).drop_duplicates()[1].to_numpy()


def in_zone(normalized: pd.Series, threshold: float) -> np.ndarray:
    """Tell which sensors exceed the threshold; the highest always belong."""
    return ((normalized > threshold) | (normalized == 1)).to_numpy()


def select_zone(rates: pd.DataFrame, kind: str, threshold: float) -> pd.DataFrame:
    """Return the sensors of the "ripple" or "onset" zone, highest rate first."""
    names = {f"{kind}_{name}": name for name in ("count", "rate", "normalized")}
    zone = rates.loc[in_zone(rates[f"{kind}_normalized"], threshold), ["name", *XYZ, *names]]
    return zone.rename(columns=names).sort_values(
        "rate", ascending=False, kind="stable", ignore_index=True
    )
