import mne
import numpy as np
import pytest
from scipy import signal

from mne_ripples.simulation import plant_ripples, simulate_patient

BAND = (80.0, 250.0)


def in_band(data, sfreq=1000.0):
    spectrum, freqs = np.fft.rfft(data), np.fft.rfftfreq(data.shape[-1], 1 / sfreq)
    return np.fft.irfft(spectrum * ((freqs >= BAND[0]) & (freqs <= BAND[1])), data.shape[-1])


def during(row):
    return slice(round(row.onset * 1000), round((row.onset + row.duration) * 1000))


def measured_snr(noise, added, row, virtual):
    """Return the peak over the background's RMS, at the best filter or channel."""
    noise = in_band(noise)
    rms = noise.std(axis=1, keepdims=True)
    ripple = added[:, during(row)] / rms
    if virtual:
        field = np.linalg.svd(ripple, full_matrices=False)[0][:, 0]
        weights = np.linalg.pinv(np.cov(noise / rms), 1e-9, hermitian=True) @ field
        ripple = weights[None] @ ripple / (weights @ (noise / rms)).std()
    return np.abs(signal.hilbert(ripple)).max()


@pytest.fixture(scope="module")
def quiet():
    return simulate_patient(
        system="opm", duration=20, ripples_per_min=0, artifacts=False, spacing=15
    )


@pytest.mark.parametrize("system", ["opm", "ieeg"])
def test_snr_and_frequency_are_as_stated(system):
    options = dict(system=system, duration=20, artifacts=False, spacing=30, snr=(3, 9))
    noise = simulate_patient(ripples_per_min=0, **options).raw.get_data()
    patient = simulate_patient(ripples_per_min=12, **options)
    added = patient.raw.get_data() - noise
    assert sorted(patient.ripples["snr"]) == [3, 3, 9, 9]
    for row in patient.ripples.itertuples():
        assert measured_snr(noise, added, row, system != "ieeg") == pytest.approx(row.snr, rel=0.06)
        trace = added[patient.raw.ch_names.index(row.channel), during(row)]
        assert np.abs(np.fft.rfft(trace, 1000)).argmax() == pytest.approx(row.frequency, abs=3)
        added[:, during(row)] = 0
    assert not added.any()


@pytest.mark.parametrize(
    ("system", "n_channels"), [("neuromag", 306), ("ctf275", 274), ("4d", 248)]
)
def test_mnes_dipole_fit_finds_the_focus(system, n_channels):
    patient = simulate_patient(system=system, duration=3, snr=500, artifacts=False, spacing=30)
    row = next(patient.ripples.itertuples())
    data = patient.raw.get_data()[:, during(row)]
    evoked = mne.EvokedArray(data[:, [np.abs(data).max(0).argmax()]], patient.raw.info)
    sphere = mne.make_sphere_model(tuple(patient.bem["r0"]), 0.09)
    dipole = mne.fit_dipole(evoked, mne.make_ad_hoc_cov(evoked.info), sphere)
    assert len(data) == n_channels
    assert np.linalg.norm(dipole[0].pos[0] - patient.foci[0]) < 0.004
    assert np.linalg.norm(patient.fwd["source_rr"] - patient.foci[0], axis=1).min() > 0.001


def test_each_artifact_is_where_its_table_says():
    def make(*kinds):
        return simulate_patient(system="ieeg", duration=30, artifacts=kinds)

    clean = make()
    assert clean.artifacts.empty and clean.spikes.empty and not clean.faulty
    for kind in ("muscle", "tonic_muscle"):
        patient = make(kind)
        added = patient.raw.get_data() - clean.raw.get_data()
        assert set(patient.artifacts["kind"]) == {kind}
        for row in patient.artifacts.itertuples():
            assert added[:, during(row)].any()
            added[:, during(row)] = 0
        assert not added.any()

    patient = make("faults")
    changed = (patient.raw.get_data() != clean.raw.get_data()).any(axis=1)
    assert set(np.array(clean.raw.ch_names)[changed]) == set(patient.faulty)

    patient = make("spikes")
    added = np.abs(patient.raw.get_data() - clean.raw.get_data()).max(0)
    peaks = signal.find_peaks(added, added.max() / 3, distance=300)[0]
    assert np.allclose(peaks / 1000, patient.spikes["onset"], atol=0.001)
    assert patient.ripples["on_spike"].sum() + len(patient.artifacts) == len(peaks) > 4

    added = (make("mains").raw.get_data() - clean.raw.get_data())[0]
    power = np.abs(np.fft.rfft(added * np.hanning(len(added)))) ** 2
    near_line = np.abs((np.fft.rfftfreq(len(added), 1e-3) + 25) % 50 - 25) < 0.5
    assert power[near_line].sum() > 0.999 * power.sum()

    level = make("wander").raw.get_data().reshape(-1, 30, 1000).std(axis=(0, 2))
    level /= clean.raw.get_data().reshape(-1, 30, 1000).std(axis=(0, 2))
    assert 1.3 < level.max() / level.min() <= 2


def test_spread_is_late_and_apart():
    options = dict(system="ieeg", duration=4, snr=1000, artifacts=False, spread=True)
    patient = simulate_patient(**options)
    steps = np.linalg.norm(np.diff(patient.sites[0], axis=0), axis=1)
    assert np.allclose(steps, 0.015, atol=0.004)
    contacts = np.array([ch["loc"][:3] for ch in patient.raw.info["chs"]])
    nearest = np.linalg.norm(contacts - patient.sites[0][:, None], axis=-1).argmin(1)
    power = in_band(patient.raw.get_data(nearest)) ** 2
    centers = power @ patient.raw.times / power.sum(1)
    assert np.allclose(np.diff(centers), 0.012, atol=0.004)


def test_a_seed_repeats_across_systems_and_an_info_is_left_alone(quiet):
    before = quiet.raw.info.copy()
    options = dict(duration=6, foci=2, spacing=30, band=(250, 500), sfreq=2000)
    ieeg = simulate_patient(system="ieeg", **options)
    own = simulate_patient(system=quiet.raw.info, **options)
    assert own.ripples["onset"].equals(ieeg.ripples["onset"])
    assert own.ripples["frequency"].between(250, 500).all()
    assert np.array_equal(simulate_patient(system="opm", **options).foci, ieeg.foci)
    assert not mne.utils.object_diff(before, quiet.raw.info)
    again = simulate_patient(system="ieeg", **options)
    assert np.array_equal(again.raw.get_data(), ieeg.raw.get_data())
    assert not simulate_patient(system="ieeg", random_state=1, **options).ripples.equals(
        ieeg.ripples
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (dict(system="meg"), "one of neuromag"),
        (dict(artifacts=["blinks"]), "Unknown artifacts"),
        (dict(sfreq=400), "half the sampling rate"),
        (dict(ripples_per_min=500), "from 0 to 9"),
        (dict(snr=0), "positive"),
        (dict(duration=0), "at least 2 s"),
        (dict(foci=[50, 10, 30]), "in metres"),
        (dict(system=mne.create_info(4, 1000.0, "eeg")), "montage"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(ValueError, match=words):
        simulate_patient(**options)


@pytest.mark.filterwarnings("ignore:.*(60 s|good data):RuntimeWarning")
@pytest.mark.parametrize("virtual", [True, False])
def test_planting_keeps_to_good_data_at_the_stated_snr(quiet, virtual):
    raw = quiet.raw.copy().crop(2)
    raw.info["bads"] = ["OPM3"]
    raw.annotations.append(raw.first_time + 3, 6, "BAD_talk")
    noise = raw.get_data()
    foci = quiet.foci if virtual else ["OPM9", "OPM20"]
    planted, truth = plant_ripples(
        raw, quiet.fwd if virtual else None, snr=6, shapes="smooth", foci=foci
    )
    added = planted.get_data() - noise
    assert np.array_equal(raw.get_data(), noise)
    assert len(truth) == 4 and not added[2].any() and not added[:, 3000:9000].any()
    if not virtual:
        assert np.flatnonzero(added.any(1)).tolist() == [8, 19]
    for row in truth.itertuples():
        assert measured_snr(noise, added, row, virtual) == pytest.approx(6, rel=0.12)
