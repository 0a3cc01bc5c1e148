"""The integration points of MEG coils."""

import mne
import numpy as np


def coil_points(info: mne.Info) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return head-frame points, their weighted normals, and each MEG channel's first point."""
    from mne.forward._make_forward import _create_meg_coils

    move = info["dev_head_t"] or mne.Transform("meg", "head")
    coils = _create_meg_coils(info["chs"], "normal", move)
    points = np.concatenate([coil["rmag"] for coil in coils])
    normals = np.concatenate([coil["cosmag"] * coil["w"][:, None] for coil in coils])
    return points, normals, np.cumsum([0] + [len(coil["w"]) for coil in coils[:-1]])
