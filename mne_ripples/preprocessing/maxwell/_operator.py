"""What a Maxwell filter makes of a magnetic field, so that lead fields can follow the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform

from ..._mne_private.info import unlocked
from ._history import StoredOperator, find_sss_record, kept_components, read_stored_operator
from ._sensors import complete_neuromag, match_sensors, meg_info, restore_sensors, unit_weights

# Harmonics up to this degree describe even a source in the scalp to about a percent.
_COMPLETION_ORDER = 12


@dataclass(frozen=True, eq=False)
class MaxwellOperator:
    """The linear map ``patterns @ filters`` from the sensors' fields to the filtered data.

    Attributes
    ----------
    info : mne.Info
        The sensors that went in. Those still in the recording have their present names.
    patterns : ndarray, shape (n_sensors, rank)
        Fields that span the output.
    filters : ndarray, shape (rank, n_sensors)
        The amount of each pattern in a field. A sensor that xSSS left out has a zero column.
    origin : ndarray, shape (3,)
        The centre of the expansion, in the device frame.
    absent : ndarray, shape (n_sensors, n_absent) | None
        For xSSS, fields from inside the head that the output never holds.
    """

    info: mne.Info
    patterns: np.ndarray
    filters: np.ndarray
    origin: np.ndarray
    absent: np.ndarray | None = None

    @property
    def rank(self) -> int:
        """The number of independent signals in the output."""
        return len(self.filters)

    def apply(
        self, fields: np.ndarray, field_names: Sequence[str], out_names: Sequence[str]
    ) -> np.ndarray:
        """Filter SI fields, (len(field_names), k), and return the rows ``out_names``.

        Names that the filter never saw are ignored. Sensors that are not in ``field_names``
        get the field that sources inside the head would most likely give them.
        """
        given = {_bare(name): row for row, name in enumerate(field_names)}
        rows = np.array([given.get(_bare(name), -1) for name in self.info.ch_names])
        known = rows >= 0
        if not known.any():
            raise ValueError(
                f"None of the channels {list(field_names)[:3]}... went into the Maxwell filter, "
                f"which had {self.info.ch_names[:3]}... Make the forward from this recording."
            )
        filters = self.filters[:, known]
        if self.filters[:, ~known].any():
            filters = filters + self.filters[:, ~known] @ self._completion(known)
        return self.patterns[self.rows(out_names)] @ (filters @ fields[rows[known]])

    def rows(self, names: Sequence[str]) -> list[int]:
        """Return where these channels are among the filter's sensors."""
        index = {_bare(name): row for row, name in enumerate(self.info.ch_names)}
        if strangers := [name for name in names if _bare(name) not in index]:
            raise ValueError(
                f"The channels {strangers[:5]} did not go through the Maxwell filter with the "
                "others, or their positions have changed since. Drop them or mark them bad."
            )
        return [index[_bare(name)] for name in names]

    def _completion(self, known: np.ndarray) -> np.ndarray:
        """Return the matrix that predicts the other sensors from the known ones."""
        weights = unit_weights(self.info)
        inner = self._prior[np.ix_(known, known)]
        # The ridge stands for the percent of a field that the harmonics miss.
        inner = inner + 1e-4 * np.mean(np.diag(inner)) * np.eye(len(inner))
        scaled = np.linalg.solve(inner, self._prior[np.ix_(known, ~known)]).T
        return scaled * weights[known] / weights[~known, None]

    @cached_property
    def _prior(self) -> np.ndarray:
        """The covariance of the weighted fields of random sources inside the head."""
        order = min(_COMPLETION_ORDER, int(np.sqrt(len(self.info.ch_names) + 1)) - 1)
        basis = _harmonics(self.info, self.origin, "meg", order, 0)[0]
        positions = np.array([ch["loc"][:3] for ch in self.info["chs"]])
        # The moments of a source at radius r grow as r ** degree; the brain ends about
        # three quarters of the way to the nearest sensor.
        radius = 0.75 * np.linalg.norm(positions - self.origin, axis=1).min()
        degrees = np.sqrt(np.arange(basis.shape[1]) + 1).astype(int)
        basis = basis * unit_weights(self.info)[:, None] * radius**degrees / degrees
        return basis @ basis.T


def read_maxwell_operator(info: mne.Info) -> MaxwellOperator | None:
    """Return the operator of xSSS, MaxFilter or ``maxwell_filter``; None if none was used.

    Raises ValueError if the data went through xSSS and the operator is lost or damaged.
    """
    if not len(mne.pick_types(info, meg=True, ref_meg=False, exclude=())):
        return None
    if stored := read_stored_operator(info):
        return _from_stored(stored, meg_info(info))
    if record := find_sss_record(info):
        return _from_record(record, info)
    return None


def _from_stored(stored: StoredOperator, sensors: mne.Info) -> MaxwellOperator:
    if all(ch is None for ch in match_sensors(sensors["chs"], stored.chs)):
        raise ValueError(
            "The xSSS operator in info['proc_history'] belongs to other sensors than the "
            "recording has. Run xsss() again on the unfiltered recording."
        )
    patterns, absent = np.hsplit(stored.patterns, [len(stored.filters)])
    info = restore_sensors(sensors, stored.chs)
    return MaxwellOperator(info, patterns, stored.filters, stored.origin, absent)


def _from_record(record: dict, info: mne.Info) -> MaxwellOperator:
    """Rebuild plain SSS. Calibration is left out, since a lead field has ideal sensors."""
    sss = record["max_info"]["sss_info"]
    # maxwell_filter keeps the compensation matrices only if it used the reference sensors.
    sensors = complete_neuromag(meg_info(info, references=bool(info["comps"])))
    origin, to_head = np.array(sss["origin"], float), info["dev_head_t"]
    frame = "head" if sss["frame"] == FIFF.FIFFV_COORD_HEAD else "meg"
    if frame == "head" and to_head is None:
        raise ValueError(
            "The recording was Maxwell-filtered in the head frame, but info['dev_head_t'] is "
            "None. Restore it from the file that the filter wrote."
        )
    device_origin = apply_trans(invert_transform(to_head), origin) if frame == "head" else origin
    if frame == "meg" and to_head and (record.get("creator") or "").startswith("mne-python"):
        frame, origin = "head", apply_trans(to_head, origin)  # MNE keeps the head's axes
    kept = kept_components(record)
    if len(kept) > len(sensors.ch_names):
        raise ValueError(
            f"Only {len(sensors.ch_names)} MEG channels are left, too few to rebuild a Maxwell "
            f"filter of {len(kept)} harmonics. Pass the recording with all its MEG channels."
        )
    basis, columns, n_internal = _harmonics(
        sensors, origin, frame, sss["in_order"], sss["out_order"]
    )
    basis, rank = basis[:, kept[columns]], kept[:n_internal].sum()
    weights = unit_weights(sensors)
    basis = basis / np.linalg.norm(basis * weights[:, None], axis=0)
    filters = np.linalg.pinv(basis * weights[:, None])[:rank] * weights
    return MaxwellOperator(sensors, basis[:, :rank], filters, device_origin)


def _harmonics(
    info: mne.Info, origin: np.ndarray, frame: str, int_order: int, ext_order: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the SI basis, which harmonics it holds, and how many of them are internal."""
    info = info.copy()
    with unlocked(info):
        info.pop("fine_calibration", None)
        if frame == "meg":
            info["dev_head_t"] = None
    basis, _, columns, n_internal = mne.preprocessing.compute_maxwell_basis(
        info,
        origin=origin,
        int_order=int_order,
        ext_order=ext_order,
        coord_frame=frame,
        regularize=None,
        ignore_ref=not info["comps"],
        bad_condition="ignore",
        verbose="error",
    )
    return basis, columns, n_internal


def _bare(name: str) -> str:
    return name.replace(" ", "")
