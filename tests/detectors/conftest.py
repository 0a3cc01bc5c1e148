import mne
import numpy as np
import pytest

import mne_ripples


@pytest.fixture(scope="session")
def noise_with_bursts():
    """Return a maker of white noise of 1 µV with bursts (channels, middle, Hz, peak in µV)."""

    def make(bursts=(), *, n_channels=12, duration=40.0, sfreq=1000.0, info=None, length=0.08):
        info = info or mne.create_info([f"A{i}" for i in range(n_channels)], sfreq, "seeg")
        times = np.arange(round(duration * info["sfreq"])) / info["sfreq"]
        data = np.random.default_rng(0).standard_normal((info["nchan"], len(times)))
        for channels, middle, frequency, peak in bursts:
            near = np.flatnonzero(np.abs(times - middle) < length / 2)
            lag = times[near] - middle
            wave = peak * np.cos(np.pi * lag / length) ** 2 * np.cos(2 * np.pi * frequency * lag)
            data[np.ix_(np.atleast_1d(channels), near)] += wave
        return mne.io.RawArray(1e-6 * data, info)

    return make


@pytest.fixture(scope="session")
def reasons_at():
    """Return a function that gives the reasons of the events at a time; "" is accepted."""

    def reasons(ripples, time):
        events = ripples.events
        during = (events["onset"] <= time) & (time <= events["onset"] + events["duration"])
        return sorted(events["rejected"][during])

    return reasons


@pytest.fixture(scope="session")
def zurich_pairs(data_path):
    """Return 5 s of a patient's intracranial EEG, in bipolar pairs."""
    raw = mne.io.read_raw(next((data_path / "zurich-ieeg").glob("*.vhdr")), preload=True)
    raw.set_channel_types(dict.fromkeys(raw.ch_names, "ecog"))
    return mne_ripples.preprocessing.make_bipolar(raw)
