"""Head positions through time, thinned to those that differ enough to matter."""

import os
from dataclasses import dataclass

import mne
import numpy as np
from mne.transforms import quat_to_rot

from .._clock import Clock

_STILL = 0.0005  # m at the sensors; about the precision of a head-position fit
_FADE = 0.1  # s; a faster change of filter would ring in the ripple band


@dataclass(frozen=True, eq=False)
class Movement:
    """The head is at ``transforms[i]`` (device to head) at ``samples[i]``, and glides between."""

    samples: np.ndarray
    transforms: np.ndarray

    def central(self) -> np.ndarray:
        """Return the position nearest to the middle of all."""
        shifts = self.transforms[:, :3, 3]
        return self.transforms[np.linalg.norm(shifts - np.median(shifts, axis=0), axis=1).argmin()]


def read_movement(head_pos: np.ndarray | str | os.PathLike, raw: mne.io.BaseRaw) -> Movement:
    """Check the rows of ``mne.chpi.read_head_pos`` and put them on the recording's samples."""
    if isinstance(head_pos, str | os.PathLike):
        head_pos = mne.chpi.read_head_pos(head_pos)
    table = np.asarray(head_pos, float)
    if table.ndim != 2 or table.shape[1] != 10 or not len(table):
        raise ValueError(
            f"head_pos has shape {table.shape}, but must have rows of 10 values, as "
            "mne.chpi.read_head_pos() and compute_head_pos() return."
        )
    if not np.isfinite(table[:, :7]).all() or np.any(np.diff(table[:, 0]) <= 0):
        raise ValueError("head_pos must be finite, with rising times. Remove the faulty rows.")
    if (distance := np.linalg.norm(table[:, 4:7], axis=1).max()) > 0.5:
        raise ValueError(f"head_pos puts the head {distance:.1f} m away. Give it in metres.")
    clock = Clock.of(raw)
    samples = np.round(table[:, 0] * clock.sfreq).astype(int) - clock.first_samp
    if samples[0] >= clock.n_times or samples[-1] < -10 * clock.sfreq:
        raise ValueError(
            f"head_pos covers {table[0, 0]:.1f}-{table[-1, 0]:.1f} s, but the recording covers "
            f"{raw.first_time:.1f}-{raw.first_time + raw.times[-1]:.1f} s on that clock, which "
            "starts with the acquisition. Pass the positions of this recording."
        )
    transforms = np.tile(np.eye(4), (len(table), 1, 1))
    transforms[:, :3, :3], transforms[:, :3, 3] = quat_to_rot(table[:, 1:4]), table[:, 4:7]
    if samples[0] > 0:  # as in maxwell_filter, the head starts where the Info says
        samples = np.r_[0, samples]
        transforms = np.r_[[raw.info["dev_head_t"]["trans"]], transforms]
    keep = slice(np.searchsorted(samples, 0, "right") - 1, np.searchsorted(samples, clock.n_times))
    return _thin(samples[keep], transforms[keep], round(_FADE * clock.sfreq))


def _thin(samples: np.ndarray, transforms: np.ndarray, fade: int) -> Movement:
    probes = transforms[:, :3] @ np.r_[0.12 * np.eye(3), np.ones((1, 3))]  # points of the helmet
    knots = [(samples[0], 0)]
    for index in range(1, len(samples)):
        last_sample, last = knots[-1]
        moved = np.linalg.norm(probes[index] - probes[last], axis=0).max() > _STILL
        if moved and samples[index] - last_sample >= 0.9 * fade:
            # The head was still until the previous fit.
            if (held := min(samples[index - 1], samples[index] - fade)) > last_sample:
                knots.append((held, last))
            knots.append((samples[index], index))
    at, which = np.transpose(knots)
    return Movement(at, transforms[which])
