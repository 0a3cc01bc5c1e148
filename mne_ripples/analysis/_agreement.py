"""Distances, overlaps and ROC curves between sensors and references (Tamilia et al. 2021)."""

import numpy as np
import pandas as pd

from ._references import Reference
from ._statistics import ratio, roc_curve, summarize_roc
from ._zones import in_zone

_THRESHOLDS = np.arange(21) / 20
_POINT = ["threshold", "sensitivity", "specificity"]


def compare_positions(points: np.ndarray, reference: Reference, margin: float) -> dict[str, float]:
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
    rates: pd.DataFrame, truth: dict[str, np.ndarray], distances: dict[str, np.ndarray]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the summary and the points of a curve for each rate and reference."""
    rows, points = [], []
    for reference, inside in truth.items():
        # Without distances the reference is a list of channels, or else it is empty.
        known = np.isfinite(distances[reference]) | np.isnan(distances[reference]).all()
        for kind in _kinds(rates):
            scores = rates[f"{kind}_normalized"].to_numpy()[known]
            if not scores.any():
                continue
            labels = {"rate": kind, "reference": reference}
            best = summarize_roc(curve := roc_curve(scores, inside[known]))
            distance = _median(distances[reference][known][scores >= best["threshold"]])
            rows.append(labels | best | {"distance": distance})
            points += curve.assign(**labels).to_dict("records")
    return (
        pd.DataFrame(rows, columns=["rate", "reference", "auc", "youden", *_POINT, "distance"]),
        pd.DataFrame(points, columns=["rate", "reference", *_POINT]),
    )


def sweep_resection(rates: pd.DataFrame, resected: np.ndarray | None) -> pd.DataFrame:
    """Return the resected percentage of each zone, at thresholds from 0 to 100% in steps of 5."""
    rows = []
    if resected is not None:
        placed = rates["x"].notna().to_numpy()
        for kind in _kinds(rates):
            for threshold in _THRESHOLDS:
                zone = resected[in_zone(rates[f"{kind}_normalized"], threshold) & placed]
                rows.append(
                    (f"{kind}_zone", threshold, len(zone), 100 * ratio(zone.sum(), len(zone)))
                )
    return pd.DataFrame(rows, columns=["zone", "threshold", "n", "resected_percent"])


def _kinds(rates: pd.DataFrame) -> list[str]:
    return [kind for kind in ("ripple", "onset") if f"{kind}_rate" in rates]


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else np.nan
