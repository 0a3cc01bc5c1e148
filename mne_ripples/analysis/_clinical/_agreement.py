"""Distances, overlaps and ROC curves between sensors and references (Tamilia et al. 2021)."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...results._tables import XYZ
from .._zones._rates import in_zone
from ._grades import grade_lobes, lobes_of
from ._references import Reference
from ._statistics import ratio, roc_curve, score_channels, summarize_roc

_THRESHOLDS = np.arange(21) / 20
_POINT = ["threshold", "sensitivity", "specificity"]
_SUMMARY = (
    "zone reference n distance overlap_percent reverse_distance reverse_overlap_percent "
    "same_lobe_percent van_klink foley sensitivity sensitivity_low sensitivity_high "
    "specificity specificity_low specificity_high"
).split()


def summarize_agreement(
    groups: dict[str, pd.DataFrame],
    zones: dict[str, np.ndarray],
    references: dict[str, Reference],
    truth: dict[str, pd.Series],
    name: Callable[[pd.DataFrame], pd.DataFrame],
    margin: float,
) -> pd.DataFrame:
    """Compare each group of named positions with each reference; zones also sensor by sensor."""
    rows = []
    for key, reference in references.items():
        lobes = lobes_of(name(pd.DataFrame(reference.points, columns=XYZ)))
        for zone, group in groups.items():
            if zone == key:
                continue
            row = _compare_positions(group[XYZ].to_numpy(), reference, margin)
            if zone in zones:
                row |= score_channels(zones[zone][truth[key].index], truth[key].to_numpy())
            rows.append(
                {"zone": zone, "reference": key} | row | grade_lobes(lobes_of(group), lobes, key)
            )
    return pd.DataFrame(rows, columns=_SUMMARY)


def _compare_positions(points: np.ndarray, reference: Reference, margin: float) -> dict[str, float]:
    """Return the median distance and the overlap, from a zone to a reference and back."""
    forth = reference.distance(points)
    back = Reference(points[np.isfinite(points).all(axis=1)]).distance(reference.points)
    row: dict[str, float] = {"n": len(points)}
    for prefix, distances in (("", forth), ("reverse_", back)):
        known = distances[np.isfinite(distances)]
        row[f"{prefix}distance"] = _median(known)
        row[f"{prefix}overlap_percent"] = 100 * ratio(np.sum(known <= margin), len(known))
    return row


def roc_tables(
    rates: pd.DataFrame, truth: dict[str, pd.Series], distances: dict[str, np.ndarray]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the summary and the points of a curve for each rate and reference."""
    rows, points = [], []
    for reference, inside in truth.items():
        known = inside.index
        for kind in _kinds(rates):
            scores = rates[f"{kind}_normalized"].to_numpy()[known]
            if not scores.any():
                continue
            labels = {"rate": kind, "reference": reference}
            best = summarize_roc(curve := roc_curve(scores, inside.to_numpy()))
            distance = _median(distances[reference][known][scores >= best["threshold"]])
            rows.append(labels | best | {"distance": distance})
            points += curve.assign(**labels).to_dict("records")
    return (
        pd.DataFrame(rows, columns=["rate", "reference", "auc", "youden", *_POINT, "distance"]),
        pd.DataFrame(points, columns=["rate", "reference", *_POINT]),
    )


def sweep_resection(rates: pd.DataFrame, resected: pd.Series | None) -> pd.DataFrame:
    """Return the resected percentage of each zone, at thresholds from 0 to 100% in steps of 5."""
    rows = []
    if resected is not None:
        for kind in _kinds(rates):
            for threshold in _THRESHOLDS:
                zone = resected[in_zone(rates[f"{kind}_normalized"], threshold)[resected.index]]
                rows.append(
                    (f"{kind}_zone", threshold, len(zone), 100 * ratio(zone.sum(), len(zone)))
                )
    return pd.DataFrame(rows, columns=["zone", "threshold", "n", "resected_percent"])


def _kinds(rates: pd.DataFrame) -> list[str]:
    return [kind for kind in ("ripple", "onset") if f"{kind}_rate" in rates]


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else np.nan
