"""Clean MEG with MNE's temporal signal-space separation, as Foley et al. (2021) did."""

import mne
from mne.preprocessing import find_bad_channels_maxwell, maxwell_filter

from .._messages import message
from ..preprocessing._channels import list_names
from ._settings import Settings
from ._transcript import say

_BUFFER = 10.0  # seconds; MaxFilter's default, since the paper gives none


def apply_tsss(raw: mne.io.BaseRaw, settings: Settings, head_pos: str | None) -> mne.io.BaseRaw:
    """Return a loaded copy after tSSS, with the bad channels found first and then rebuilt."""
    say("Cleaning with tSSS")
    options = {
        "calibration": settings.calibration,
        "cross_talk": settings.cross_talk,
        "head_pos": None if head_pos is None else mne.chpi.read_head_pos(head_pos),
    }
    raw = raw.copy()
    try:
        noisy, flat = find_bad_channels_maxwell(raw, **options)
        if found := noisy + flat:
            say(f"tSSS rebuilds the bad channels that it found: {list_names(found)}")
        raw.info["bads"] = [*raw.info["bads"], *found]
        return maxwell_filter(raw, st_duration=min(_BUFFER, raw.times[-1]), **options)
    except (RuntimeError, ValueError) as error:
        raise ValueError(
            message(
                "tSSS failed ({}). It needs MEG with a digitised head that has not been "
                "Maxwell-filtered or compensated. Otherwise leave {tsss} out.",
                error,
            )
        ) from error
