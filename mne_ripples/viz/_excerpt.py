"""The signal around one event."""

import mne
import numpy as np

from ..results._run import Run

_UNITS = {"mag": (1e15, "fT"), "grad": (1e13, "fT/cm")}


def read_around(
    raw: mne.io.BaseRaw, run: Run, names: list[str], sample: int, n_samples: int, margin: float
) -> tuple[np.ndarray, slice]:
    """Return channels from ``margin`` seconds before an event to as long after, and its place.

    Beyond the event's good stretch the data are reflected, as the detectors saw them.
    """
    n_margin = round(margin * run.clock.sfreq)
    start, stop = sample - n_margin, sample + max(n_samples, 1) + n_margin
    holds = (run.spans[:, 0] <= sample) & (sample < run.spans[:, 1])
    low, high = run.spans[holds][0] if holds.any() else (0, raw.n_times)
    first, last = int(max(start, low)), int(min(stop, high))
    data = raw.get_data([raw.ch_names.index(name) for name in names], first, last)
    data = np.nan_to_num(data - data.mean(axis=1, keepdims=True))
    data = np.pad(data, [(0, 0), (first - start, stop - last)], "reflect", reflect_type="odd")
    return data, slice(n_margin, data.shape[1] - n_margin)


def read_trace(
    raw: mne.io.BaseRaw, run: Run, sensor: str, sample: int, n_samples: int, margin: float
) -> tuple[np.ndarray, slice, float, str]:
    """Do as `read_around` for one sensor, virtual or not. Also return its unit per SI, and name."""
    virtual = run.virtual_sensors
    if virtual is not None and sensor in virtual.names:
        one = virtual.pick(sensor)
        data, during = read_around(raw, run, one.ch_names, sample, n_samples, margin)
        return 1e9 * one.moments[0] * one.weights[0] @ data, during, 1e9, "nAm"
    if sensor not in run.info.ch_names:
        raise ValueError(f"The result has no signal for {sensor!r}. Pass one of ripples.sensors.")
    scale, unit = _UNITS.get(run.info.get_channel_types([sensor])[0], (1e6, "µV"))
    data, during = read_around(raw, run, [sensor], sample, n_samples, margin)
    return scale * data[0], during, scale, unit
