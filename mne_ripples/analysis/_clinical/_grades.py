"""Agreement by lobe, as each paper grades it."""

import numpy as np
import pandas as pd

from .._studies import Rule

# The papers judge by eye, and would not count a lobe for a stray voxel or dipole.
_LEAST_SHARE = {"resection": 0.1, "spikes": 0.1}
# With fewer positions named, a grade would rest on too few of them.
_LEAST_NAMED = 0.8
# "Sublobar" is given no size by von Ellenrieder et al. A gyrus is up to about this wide, in metres
# (Tamilia et al. 2021).
SUBLOBAR = 0.02


def lobes_of(names: pd.DataFrame) -> pd.Series:
    """Return each position's side and lobe together, or "" if the lobe is unknown."""
    return (names["side"] + " " + names["lobe"]).where(names["lobe"] != "", "")


def grade_lobes(
    zone: pd.Series, other: pd.Series, reference: str, beside: np.ndarray | bool = False
) -> dict[str, float | str]:
    """Return the share of a zone in the lobes of a reference, and two papers' grades.

    A position that is ``beside`` the reference agrees even if a lobe's border runs between them.
    """
    if not (_named(zone) and _named(other)):
        return {"same_lobe_percent": np.nan, "van_klink": "", "foley": ""}
    shares = other[other != ""].value_counts(normalize=True)
    involved = shares.index[shares >= min(_LEAST_SHARE.get(reference, 0), shares.max())]
    share = (zone.isin(involved) | beside)[zone != ""].mean()
    majority = "good" if share > 0.5 else "moderate" if share > 0 else "bad"
    # Against spikes, van Klink calls it good only if every ripple agrees.
    strict = "moderate" if reference == "spikes" and 0 < share < 1 else majority
    return {"same_lobe_percent": 100 * share, "van_klink": strict, "foley": majority}


def grade_as_paper(
    rule: Rule, row: dict, lobes: pd.Series, distances: np.ndarray, cluster_lobe: str
) -> str:
    """Return a study's own word for one row of the comparison, or "" if it has none."""
    match rule:
        case "all with spikes":  # van Klink et al. (2017)
            return row["van_klink"]
        case "most":  # Foley et al. (2021)
            return row["foley"].replace("bad", "poor")
        case "middle":  # Migliorelli et al. (2017), section 3.1
            return row["foley"] and _concordant(row["foley"] == "good")
        case "maxima":  # von Ellenrieder et al. (2016)
            inside = distances[np.isfinite(distances)] <= SUBLOBAR
            if inside.any() and not inside.all():
                return "partially concordant"
            return _concordant(inside.all()) if len(inside) else ""
    # Tamilia et al. (2021) compare lobes with the largest cluster of spikes alone (Table 2).
    if row["reference"] == "resection" and np.isfinite(row["overlap_percent"]):
        return "resected" if row["overlap_percent"] > 50 else "not resected"
    if row["reference"] == "spikes" and cluster_lobe and _named(lobes):
        return _concordant(cluster_lobe in set(lobes[lobes != ""].mode()))
    return ""


def _named(lobes: pd.Series) -> bool:
    return bool(len(lobes) and (lobes != "").mean() >= _LEAST_NAMED)


def _concordant(agrees: bool | np.bool_) -> str:
    return "concordant" if agrees else "discordant"
