import mne
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from mne_ripples import find_ripples
from mne_ripples.simulation import match_events, simulate_patient

SMALL = dict(system="ctf151", duration=62.0, sfreq=600.0, spacing=12.0)


@pytest.fixture(scope="module")
def quiet():
    return simulate_patient(**SMALL, ripples_per_min=0, artifacts=False)


@pytest.fixture(scope="module")
def busy():
    patient = simulate_patient(**SMALL, snr=(5, 8), artifacts=("spikes", "muscle", "mains"))
    return patient, find_ripples(patient.raw, patient.fwd)


def with_data(raw, data):
    return mne.io.RawArray(data, raw.info, first_samp=raw.first_samp)


def added(patient, field, wave, time=30.0):
    data, start = patient.raw.get_data(), round(time * patient.raw.info["sfreq"])
    data[:, start : start + len(wave)] += np.outer(field, wave)
    return with_data(patient.raw, data)


def ripple_wave(frequency=130, length=0.08):
    times = np.arange(round(length * SMALL["sfreq"])) / SMALL["sfreq"]
    return np.hanning(len(times)) * np.sin(2 * np.pi * frequency * times)


def field_at(patient, position):
    """Return the stronger field of a dipole in a sphere, from MNE."""
    src = mne.setup_volume_source_space(pos=dict(rr=np.array([position]), nn=np.eye(3)[:1]))
    sphere = mne.make_sphere_model((0.0, 0.015, 0.045), None)
    gain = mne.make_forward_solution(patient.raw.info, None, src, sphere)["sol"]["data"]
    return gain @ np.linalg.svd(gain)[2][0]


def test_finds_and_measures_ripples_among_all_artefacts(patient, ripples):
    match = match_events(ripples, patient.ripples)
    assert match.recall >= 0.9
    assert match.precision >= 0.9
    found = pd.merge_asof(
        ripples.accepted, patient.ripples, on="onset", direction="nearest", tolerance=0.03,
        suffixes=("", "_true"),
    ).dropna(subset="x_true")  # fmt: skip
    errors = found[list("xyz")].to_numpy() - found[["x_true", "y_true", "z_true"]].to_numpy()
    assert np.median(np.linalg.norm(errors, axis=1)) < 0.008
    assert np.median(np.abs(found["frequency"] - found["frequency_true"])) < 3
    for column in ("duration", "amplitude", "snr"):
        assert np.median(found[column] / found[f"{column}_true"]) == pytest.approx(1, abs=0.3)
    assert patient.ripples["on_spike"].any()
    assert {"muscle", "single sensor"} <= set(ripples.events["rejected"])


@pytest.mark.parametrize("change", ["chunks", "threads", "file", "order", "scale"])
def test_marks_depend_on_nothing_but_the_data(busy, change, tmp_path):
    (patient, expected), options = busy, {}
    raw = patient.raw.copy()
    if change == "chunks":
        options["chunk_duration"] = 3.7
    elif change == "file":
        raw = mne.io.read_raw(raw.save(tmp_path / "a_raw.fif")[0])
    elif change == "order":
        raw.reorder_channels(list(np.random.default_rng(0).permutation(raw.ch_names)))
    elif change == "scale":
        raw = with_data(raw, 1e7 * raw.get_data())
    with threadpool_limits(2 if change == "threads" else None):
        found = find_ripples(raw, patient.fwd, **options).accepted
    assert len(expected) > 15
    assert found["sample"].tolist() == expected.accepted["sample"].tolist()
    np.testing.assert_allclose(found[list("xyz")], expected.accepted[list("xyz")], atol=1e-4)


@pytest.mark.parametrize("rate", [20, 100])
@pytest.mark.parametrize("with_forward", [True, False])
def test_false_alarms_are_as_many_as_asked(quiet, rate, with_forward):
    found = find_ripples(quiet.raw, quiet.fwd if with_forward else None, false_alarms_per_min=rate)
    # Neighbouring channels share their noise, and the tests after the threshold reject some.
    assert 0.4 * rate < len(found.events) / quiet.raw.duration * 60 < 1.5 * rate


def test_wandering_level_and_tonic_muscle_give_no_marks(quiet):
    raw, rng = quiet.raw, np.random.default_rng(0)
    data = raw.get_data() * 2 ** (0.5 * np.sin(2 * np.pi * raw.times / 15))
    tense = (raw.times > 20) & (raw.times < 32)
    for position in [(0.082, 0.02, 0.03), (0.08, 0.0, 0.04), (0.076, 0.04, 0.04)]:
        data += np.outer(field_at(quiet, position), 1e-8 * tense * rng.standard_normal(raw.n_times))
    assert len(find_ripples(with_data(raw, data), quiet.fwd, false_alarms_per_min=0.1)) <= 1


@pytest.mark.parametrize(
    "reason", ["", "muscle", "single sensor", "interference", "sharp transient"]
)
def test_each_rival_claims_its_own(quiet, reason, reasons_at):
    brain, wave = 6e-8 * field_at(quiet, (0.045, 0.01, 0.07)), ripple_wave()
    normals = np.array([ch["loc"][9:12] for ch in quiet.raw.info["chs"]])
    if reason == "sharp transient":
        wave = 20 * np.exp(-np.abs(np.arange(-25, 75) / 4.0))
    field = {
        "muscle": 3e-8 * field_at(quiet, (0.085, 0.01, 0.02)),
        "single sensor": 2e-12 * np.eye(len(brain))[40],
        "interference": 3e-11 * (normals[:, 2] ** 2 - 1 / 3),
    }.get(reason, brain)
    found = find_ripples(added(quiet, field, wave), quiet.fwd)
    assert reasons_at(found, 30.04) == [reason]
    assert len(found) == (reason == "")


def test_successive_sources_are_one_ripple_placed_at_the_first(quiet):
    first, second = np.array([0.05, 0.0, 0.07]), np.array([0.045, 0.035, 0.07])
    raw = added(quiet, 6e-8 * field_at(quiet, first), ripple_wave())
    data = raw.get_data()
    data[:, 18015:18063] += np.outer(8e-8 * field_at(quiet, second), ripple_wave())
    found = find_ripples(with_data(raw, data), quiet.fwd)
    sources = found.accepted_detections.query("own_source").sort_values("onset")
    assert len(found) == 1
    np.testing.assert_allclose(sources[list("xyz")], [first, second], atol=0.009)
    np.testing.assert_allclose(found.accepted[list("xyz")], [first], atol=0.009)
    assert np.diff(sources["onset"]) == pytest.approx(0.025, abs=0.01)


def test_second_pass_finds_weaker_ripples_and_flags_them():
    # The gain lies between the two thresholds, at SNR 2.2 to 2.8. The first pass finds most at 3.
    longer = SMALL | dict(duration=180.0)  # among 37 ripples, a tenth is within the luck of a seed
    patient = simulate_patient(
        **longer, snr=(2.2, 2.5, 2.8, 8), ripples_per_min=36, artifacts=False
    )
    one, two = (find_ripples(patient.raw, patient.fwd, second_pass=on) for on in (False, True))
    match = match_events(two, patient.ripples)
    assert match.recall > match_events(one, patient.ripples).recall + 0.1
    assert match.precision > 0.93
    assert not one.events["second_pass"].any()
    assert (two.accepted.query("not second_pass")["power"] > two.details["threshold"]).all()
    with pytest.raises(ValueError, match="Pass fwd"):
        find_ripples(patient.raw, second_pass=True)


@pytest.mark.parametrize(("band", "sfreq"), [((40, 80), 600.0), ((250, 500), 1200.0)])
def test_other_bands(band, sfreq):
    patient = simulate_patient(**SMALL | dict(sfreq=sfreq), band=band, snr=8, artifacts=("muscle",))
    found = find_ripples(patient.raw, patient.fwd, band=band)
    match = match_events(found, patient.ripples)
    assert match.recall >= 0.85
    assert match.precision >= 0.9
    assert found.accepted["frequency"].between(*band).all()


@pytest.mark.parametrize("duration", [0.6, 3.0, 20.0])
def test_short_recordings_warn_and_stay_right(quiet, duration):
    raw = added(quiet, 8e-8 * field_at(quiet, (0.045, 0.01, 0.07)), ripple_wave(), 0.25)
    with pytest.warns(RuntimeWarning, match="covariance was shrunk"):
        found = find_ripples(raw.crop(0, duration), quiet.fwd).accepted
    assert found["onset"].tolist() == [pytest.approx(0.25, abs=0.02)]
    np.testing.assert_allclose(found[list("xyz")], [(0.045, 0.01, 0.07)], atol=0.01)


def test_channels_without_a_forward(noise_with_bursts, reasons_at):
    bursts = [([2, 3], 10, 120, 8), (7, 20, 180, 8), (range(12), 30, 150, 8)]
    found = find_ripples(noise_with_bursts(bursts, duration=60.0))
    assert [sorted(names) for names in found.to_annotations().ch_names] == [["A2", "A3"], ["A7"]]
    assert found.accepted["amplitude"].tolist() == pytest.approx([8e-6, 8e-6], rel=0.25)
    assert reasons_at(found, 30) == ["common reference"]


@pytest.mark.parametrize("chunk_duration", [7.3, 40.0])
def test_mains_hides_no_ripple_in_a_channel(noise_with_bursts, chunk_duration):
    raw = noise_with_bursts([(2, 10, 150, 6), (5, 40, 180, 6)], duration=62.0)
    drift = 1 + 0.2 * np.sin(2 * np.pi * 0.05 * raw.times)
    mains = sum(np.sin(2 * np.pi * 50.03 * k * raw.times + k) for k in (1, 2, 3, 4))
    raw = with_data(raw, raw.get_data() + 2e-5 * drift * mains)
    raw.set_annotations(mne.Annotations([20.0], [1.0], ["BAD"]))
    found = find_ripples(raw, chunk_duration=chunk_duration).accepted
    assert found["sensor"].tolist() == ["A2", "A5"]
    assert found["snr"].tolist() == pytest.approx([6 / np.sqrt(170 / 500)] * 2, rel=0.25)


@pytest.mark.filterwarnings("ignore:Only 5.0 s")
def test_clear_marks_of_a_patients_ieeg(zurich_pairs, data_path):
    """Every moment at which a supplied mark stands out, away from the ends, is found."""
    marks = pd.read_csv(next((data_path / "zurich-ieeg").glob("*events.tsv")), sep="\t")
    marks = marks[marks["trial_type"].str.startswith("ripple") & marks["onset"].between(0.1, 4.8)]
    envelope = zurich_pairs.copy().filter(80, 250).apply_hilbert(envelope=True).get_data()
    found, on_pair = find_ripples(zurich_pairs).accepted_detections, []
    for onset, duration, kind in marks[["onset", "duration", "trial_type"]].to_numpy():
        first = kind.removeprefix("ripple_").split("-")[0]
        (row,) = [i for i, name in enumerate(zurich_pairs.ch_names) if name.startswith(first + "-")]
        peak = envelope[row, round(2000 * onset) : round(2000 * (onset + duration))].max()
        if peak > 8 * np.median(envelope[row]):
            now = found[
                (found["onset"] < onset + duration) & (found["onset"] + found["duration"] > onset)
            ]
            assert len(now), kind
            # The marks at 3.5 s are on a large spike, which rings on pairs that show no cycles.
            if not onset < 3.52 < onset + duration:
                on_pair.append(zurich_pairs.ch_names[row] in set(now["sensor"]))
    assert len(on_pair) >= 4
    assert np.mean(on_pair) >= 0.75  # one of the four is a rhythm below the band on its own pair
    assert not {"PHR1-PHR2", "PHR2-PHR3", "PHR3-PHR4"} & set(found["sensor"])  # the bare spike


@pytest.mark.filterwarnings("ignore:Only .* of good data")
@pytest.mark.parametrize(
    "name",
    [
        "mne-testing-data/CTF/testdata_ctf_short_discontinuous.ds_raw.fif",
        "mne-testing-data/KIT/Example_RICOH160-1_10021-export_anonymyze.con",
        "bti/exported4D_solaris_raw.fif",
    ],
)
def test_real_meg_has_no_marks_until_one_is_planted(data_path, name):
    raw = mne.io.read_raw(data_path / name, preload=True, verbose="error")
    src = mne.setup_volume_source_space(pos=10.0, sphere=(0, 0, 0.04, 0.06))
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    fwd = mne.make_forward_solution(raw.info, None, src, sphere, eeg=False, ignore_ref=True)
    assert len(find_ripples(raw, fwd)) == 0
    site = np.linalg.norm(fwd["source_rr"] - (-0.04, 0.02, 0.07), axis=1).argmin()
    times, data = raw.times - 0.3, raw.get_data()
    wave = 8e-8 * np.exp(-0.5 * (times / 0.018) ** 2) * np.sin(2 * np.pi * 140 * times)
    rows = [raw.ch_names.index(row) for row in fwd["sol"]["row_names"]]
    data[rows] += np.outer(fwd["sol"]["data"][:, 3 * site + 1], wave)
    found = find_ripples(with_data(raw, data), fwd).accepted
    np.testing.assert_allclose(found[list("xyz")], fwd["source_rr"][[site]], atol=0.008)


@pytest.mark.parametrize(
    "bad",
    [dict(band=(250, 80)), dict(band="80"), dict(false_alarms_per_min=0), dict(window_sd=1e-3)],
)
def test_bad_parameters_are_named(quiet, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        find_ripples(quiet.raw, **bad)
