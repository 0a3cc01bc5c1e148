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


@pytest.fixture(scope="session")
def recall_in_zurich(zurich_pairs):
    """Return a function that plants a ripple in each real channel, and gives the share found."""

    def recall(method, band, snr):
        rng, raw = np.random.default_rng(0), zurich_pairs.copy()
        rms = mne.filter.filter_data(raw.get_data(), raw.info["sfreq"], *band).std(axis=1)
        middles = 0.4 + 0.2 * (np.arange(len(rms)) % 22)
        lags = raw.times - middles[:, None]
        freqs = rng.uniform(band[0] + 8, band[1] - 8, (len(rms), 1))
        waves = np.cos(np.pi * lags / 0.08).clip(0) * np.cos(2 * np.pi * freqs * lags)
        raw[:] = raw.get_data() + snr * rms[:, None] * waves * (np.abs(lags) < 0.04)
        found = mne_ripples.find_ripples(raw, method=method).accepted_detections
        lag = found["sensor"].map(dict(zip(raw.ch_names, middles, strict=True))) - found["onset"]
        return found["sensor"][(lag > 0) & (lag < found["duration"])].nunique() / len(rms)

    return recall


@pytest.fixture(scope="session")
def forward_near():
    """Return a function that keeps the sources nearest to a patient's focus."""

    def restrict(patient, n_sources):
        fwd = patient.fwd
        nearest = np.argsort(np.linalg.norm(fwd["source_rr"] - patient.foci[0], axis=1))[:n_sources]
        vertices = [np.sort(fwd["src"][0]["vertno"][nearest])]
        stc = mne.VolSourceEstimate(np.zeros((n_sources, 1)), vertices, 0, 1)
        return mne.forward.restrict_forward_to_stc(fwd, stc)

    return restrict


@pytest.fixture(scope="session")
def with_spike():
    """Return a function that adds a sharp spike, which rings when filtered, to channel 0."""

    def add(raw, middle, peak, width=0.003):
        raw[0] = raw.get_data([0]) + 1e-6 * peak * np.exp(
            -0.5 * ((raw.times - middle) / width) ** 2
        )
        return raw

    return add
