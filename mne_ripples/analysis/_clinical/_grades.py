"""Agreement by lobe, as van Klink et al. (2017) and Foley et al. (2021) grade it."""

import numpy as np
import pandas as pd

# The papers judge by eye, and would not count a lobe for a stray voxel or dipole.
_LEAST_SHARE = {"resection": 0.1, "spikes": 0.1}
# With fewer positions named, as with an aseg, a grade would rest on the deep ones alone.
_LEAST_NAMED = 0.8


def lobes_of(names: pd.DataFrame) -> pd.Series:
    """Return each position's side and lobe together, or "" if the lobe is unknown."""
    return (names["side"] + " " + names["lobe"]).where(names["lobe"] != "", "")


def grade_lobes(zone: pd.Series, other: pd.Series, reference: str) -> dict[str, float | str]:
    """Return the share of a zone in the lobes of a reference, and both papers' grades."""
    if not all(len(lobes) and (lobes != "").mean() >= _LEAST_NAMED for lobes in (zone, other)):
        return {"same_lobe_percent": np.nan, "van_klink": "", "foley": ""}
    shares = other[other != ""].value_counts(normalize=True)
    involved = shares.index[shares >= min(_LEAST_SHARE.get(reference, 0), shares.max())]
    share = zone[zone != ""].isin(involved).mean()
    majority = "good" if share > 0.5 else "moderate" if share > 0 else "bad"
    # Against spikes, van Klink calls it good only if every ripple agrees.
    strict = "moderate" if reference == "spikes" and 0 < share < 1 else majority
    return {"same_lobe_percent": 100 * share, "van_klink": strict, "foley": majority}
