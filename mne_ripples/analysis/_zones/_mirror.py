"""Ripples in the region of interest and in its mirror image (Migliorelli et al., 2017, 2.5)."""

import mne
import numpy as np
import pandas as pd

from ..._api import find_ripples
from ..._log import warn
from ..._types import Bem, Trans
from ...results._ripples import Ripples, check_ripples
from .._clinical._statistics import ratio

_N_CLUSTER = 7  # the most active sensor and its six neighbours


def compare_mirrored_region(
    ripples: Ripples,
    raw: mne.io.BaseRaw,
    fwd: mne.Forward,
    *,
    bem: Bem | None = None,
    trans: Trans | None = None,
    verbose: bool | str | int | None = None,
) -> pd.DataFrame:
    """Search the other hemisphere in the same way, as a control for Migliorelli's region.

    The region is mirrored in the plane x = 0 of the head frame. Nobody has reviewed the mirrored
    region, so verdicts are ignored on both sides.

    Parameters
    ----------
    ripples : Ripples
        The result of ``method="migliorelli"`` on one run, with a forward.
    raw : mne.io.Raw
        The recording that was analysed.
    fwd : mne.Forward
        Its forward solution.
    bem : mne.bem.ConductorModel | path-like | None
        The head model, if the detector had one. A result does not keep it.
    trans : mne.transforms.Transform | path-like | None
        The transform for ``bem``, if the detector had one.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    table : pandas.DataFrame
        The rows ``"region"`` and ``"mirror"``, with the middle (``x``, ``y``, ``z``),
        ``n_sensors``, ``n_ripples``, their ``rate`` per minute, ``sensors_per_ripple``, and
        ``focality``: the mean share of the ripples that the most active sensor and its six
        nearest neighbours saw. The paper's Table 4 gives the same measures.

    Examples
    --------
    >>> ripples = mne_ripples.find_ripples(raw, fwd, method="migliorelli")
    >>> mne_ripples.analysis.compare_mirrored_region(ripples, raw, fwd)
    """
    check_ripples(ripples)
    if ripples.method != "migliorelli" or "center" not in ripples.details:
        raise ValueError(
            f"This result of {ripples.method!r} on {len(ripples.runs)} run(s) has no region to "
            "mirror. Make one with find_ripples(raw, fwd, method='migliorelli') on a single run."
        )
    if fwd is None or (bem is None) != (ripples.parameters["bem"] is None):
        raise ValueError(
            "Both regions must be searched alike. Pass the same fwd and bem as before."
        )
    picks = ripples.runs[ripples.find_run(raw)].info.ch_names
    center, parameters = np.array(ripples.details["center"]), ripples.parameters
    if abs(center[0]) < parameters["fine_spacing"] * (parameters["fine_size"] - 1) / 2:
        warn(
            f"The region's middle is {1e3 * abs(center[0]):.0f} mm from the midline, so it "
            "overlaps its mirror image, which is then no independent control."
        )
    parameters = parameters | {"center": center * [-1, 1, 1], "bem": bem, "trans": trans}
    mirror = find_ripples(
        raw, fwd, method="migliorelli", picks=picks, verbose=verbose, **parameters
    )
    return pd.DataFrame([_describe(ripples), _describe(mirror)], index=["region", "mirror"])


def _describe(ripples: Ripples) -> dict[str, float]:
    events, sensors = ripples.events, ripples.sensors
    found = events.index[(events["rejected"] == "") & events["snr"].notna()]
    seen_on = ripples.detections["sensor"][ripples.detections["event"].isin(found)]
    counts = seen_on.value_counts().reindex(sensors["name"], fill_value=0).to_numpy()
    positions = sensors[["x", "y", "z"]].to_numpy()
    cluster = np.argsort(np.linalg.norm(positions - positions[counts.argmax()], axis=1))
    return dict(zip("xyz", ripples.details["center"], strict=True)) | {
        "n_sensors": len(sensors),
        "n_ripples": len(found),
        "rate": 60 * len(found) / ripples.duration,
        "sensors_per_ripple": ratio(len(seen_on), len(found)),
        "focality": ratio(counts[cluster[:_N_CLUSTER]].mean(), len(found)),
    }
