"""MNE's calibrated SSS basis at any head position, without its slow set-up each time."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.preprocessing.maxwell import _prep_maxwell_filter


@dataclass(frozen=True, eq=False)
class SSSBasis:
    """The harmonics of one array, in SI units, with the internal ones first."""

    ideal: np.ndarray  # internal harmonics at uncalibrated sensors, at the head position of info
    columns: np.ndarray  # which harmonics are used; gradiometers cannot see a uniform field
    cross_talk: Any  # sparse matrix that undoes it, or None
    records: dict  # the calibration and cross-talk as proc_history holds them
    _decompose: Any

    def measured(self, dev_head_t: Any) -> np.ndarray:
        """Return the harmonics as the calibrated sensors measure them."""
        with mne.use_log_level("error"):
            return self._decompose(dev_head_t, t=0.0)[1]


def make_sss_basis(info: mne.Info, regularize: str | None, **settings: Any) -> SSSBasis:
    """Set the basis up; ``settings`` are arguments of ``maxwell_filter``."""
    raw = mne.io.RawArray(np.zeros((len(info.ch_names), 1)), info, verbose=False)
    settings |= {"ignore_ref": True, "bad_condition": "ignore", "verbose": "error"}
    parts = _prep_maxwell_filter(raw, regularize=regularize, **settings)
    decompose = parts["_get_this_decomp_trans"]
    with mne.use_log_level("error"):
        _, _, _, columns, n_internal = decompose(info["dev_head_t"], t=0.0)
    if regularize is not None:  # hold on to this choice of harmonics when the head moves
        full = make_sss_basis(info, None, **settings)
        decompose = _Subset(full._decompose, np.isin(full.columns, columns))
    records = {key: parts["update_kwargs"][key] for key in ("sss_cal", "sss_ctc")}
    ideal = parts["S_recon"][:, columns[:n_internal]]
    return SSSBasis(ideal, columns, parts["ctc"], records, decompose)


@dataclass(frozen=True)
class _Subset:
    decompose: Any
    keep: np.ndarray

    def __call__(self, dev_head_t: Any, t: float) -> tuple[None, np.ndarray]:
        return None, self.decompose(dev_head_t, t=t)[1][:, self.keep]
