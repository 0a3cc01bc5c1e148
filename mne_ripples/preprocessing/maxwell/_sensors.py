"""The sensor array that went into a Maxwell filter, whatever became of its channels since."""

import mne
import numpy as np
from mne.io.constants import FIFF

from ..._mne_private.info import unlocked

# MaxFilter's weight of a magnetometer (T) against a planar gradiometer (T/m).
MAG_SCALE = 100.0


def meg_info(info: mne.Info, *, references: bool = False) -> mne.Info:
    """Return the MEG sensors alone, with no history, projectors or bad channels."""
    info = mne.pick_info(
        info, mne.pick_types(info, meg=True, ref_meg=references, exclude=()), verbose=False
    )
    with unlocked(info):
        info.update(proc_history=[], projs=[], bads=[])
    return info


def unit_weights(info: mne.Info) -> np.ndarray:
    """Return the factors that bring magnetometers and gradiometers to a like size."""
    return np.array([1.0 if ch["unit"] == FIFF.FIFF_UNIT_T_M else MAG_SCALE for ch in info["chs"]])


def match_sensors(wanted: list[dict], present: list[dict]) -> list[dict | None]:
    """Find each wanted sensor among those present by place and direction, since names change."""
    locs = np.array([ch["loc"] for ch in present])
    units = np.array([ch["unit"] for ch in present])
    found: list[dict | None] = []
    for ch in wanted:
        loc = ch["loc"]
        distance = np.linalg.norm(locs[:, :3] - loc[:3], axis=1)
        # Sensors are centimetres apart, and those that share a place are at right angles.
        alike = (units == ch["unit"]) & (distance < 0.005) & (locs[:, 9:] @ loc[9:] > 0.7)
        if ch["unit"] == FIFF.FIFF_UNIT_T_M:
            alike &= np.abs(locs[:, 3:6] @ loc[3:6]) > 0.7
        found.append(present[np.where(alike, distance, np.inf).argmin()] if alike.any() else None)
    return found


def with_channels(info: mne.Info, chs: list[dict]) -> mne.Info:
    """Return a copy of ``info`` that has these channels, each under a name of its own."""
    out = mne.create_info(len(chs), info["sfreq"], "mag")
    for new, ch in zip(out["chs"], chs, strict=True):
        new.update({key: ch[key] for key in ("coil_type", "unit")}, loc=ch["loc"].copy())
    mne.rename_channels(out, dict(zip(out.ch_names, [ch["ch_name"] for ch in chs], strict=True)))
    with unlocked(out):
        out.update(dev_head_t=info["dev_head_t"], dig=info["dig"])
    return out.copy()


def restore_sensors(info: mne.Info, original: list[dict]) -> mne.Info:
    """Return the original array, in which the sensors still in ``info`` have today's names."""
    matches = match_sensors(original, info["chs"])
    taken = {ch["ch_name"] for ch in matches if ch is not None}
    chs = []
    for old, new in zip(original, matches, strict=True):
        clash = " (dropped)" if old["ch_name"] in taken else ""
        chs.append(new or old | {"ch_name": old["ch_name"] + clash})
    return with_channels(info, chs)


def complete_neuromag(info: mne.Info) -> mne.Info:
    """Put back the sensors dropped from a Neuromag array; return other arrays as they are."""
    if len(info["chs"]) >= 306:
        return info
    helmet = mne.channels.read_meg_canonical_info("neuromag", verbose=False)["chs"]
    is_neuromag = all(3011 <= ch["coil_type"] <= 3025 for ch in info["chs"])
    if not is_neuromag or any(ch is None for ch in match_sensors(info["chs"], helmet)):
        return info
    return restore_sensors(info, helmet)
