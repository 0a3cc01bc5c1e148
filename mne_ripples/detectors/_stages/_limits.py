"""Turn a level on each trace into the size of the source that reaches it."""

import numpy as np
from scipy.spatial import KDTree

from ...preprocessing._recording import Recording
from ...virtual_sensors._beamformer import VirtualSensors
from ._traces import Traces


def source_amplitudes(
    recording: Recording, traces: Traces, sensors: VirtualSensors | None, levels: np.ndarray
) -> np.ndarray:
    """Return the amplitudes that give ``levels`` on the traces.

    They are in the channel's unit or, for virtual sensors, in A m along the
    orientation that each sees best.
    """
    if sensors is None or traces.weights is None or (field := recording.lead_field) is None:
        return levels * traces.units
    nearest = KDTree(field.positions).query(sensors.positions)[1]
    gains = np.linalg.norm(np.einsum("sc,cso->so", traces.weights, field.gain[:, nearest]), axis=1)
    return np.divide(levels, gains, out=np.full(len(gains), np.inf), where=gains > 0)
