import mne
import numpy as np
import pandas as pd
import pytest

from mne_ripples import find_ripples
from mne_ripples.detectors import VonEllenrieder, _von_ellenrieder
from mne_ripples.dsp._narrow_band import NARROW_BANDS
from mne_ripples.preprocessing import Recording
from mne_ripples.simulation import match_events, plant_ripples, simulate_patient

TIMES = (7.0, 13.3, 20.0, 26.1, 33.0)
FOCUS = [(0, time, 115, 8) for time in TIMES]


def find(raw, fwd=None, **parameters):
    return find_ripples(raw, fwd, method="von_ellenrieder", **parameters)


def test_finds_strong_ripples_in_the_papers_setting():
    patient = simulate_patient(
        system="ctf275", sfreq=2400.0, duration=20.0, ripples_per_min=40, snr=20, band=(80, 160),
        foci=[[0.04, 0.01, 0.09]], artifacts=False, spacing=12.0,
    )  # fmt: skip
    located, plain = find(patient.raw, patient.fwd), find(patient.raw)
    match = match_events(located, patient.ripples)
    assert match.recall >= 0.9
    assert match.location_error < 0.012
    # The forward changes nothing but the positions.
    assert list(located.sensors["name"]) == patient.raw.ch_names
    columns = ["sample", "n_samples", "sensor", "rejected"]
    pd.testing.assert_frame_equal(located.events[columns], plain.events[columns])


def test_finds_strong_ripples_in_real_ieeg(zurich_pairs):
    found = []
    for seed, name in enumerate(zurich_pairs.ch_names[::4]):
        raw, truth = plant_ripples(
            zurich_pairs, snr=15, ripples_per_min=36, band=(80, 160), foci=[name], random_state=seed
        )
        # The patient's own focus may well be the top channel.
        marks = find(raw, top_channel_only=False).accepted_detections
        found += list(match_events(marks[marks["sensor"] == name], truth).truth["found"])
    assert np.mean(found) >= 0.9


@pytest.mark.parametrize("sfreq", [512.0, 678.19, 2400.0])
def test_measures_a_ripple_at_any_sampling_rate(noise_with_bursts, sfreq):
    raw = noise_with_bursts([(1, time, 115, 40) for time in TIMES], n_channels=3, sfreq=sfreq)
    events = find(raw).accepted.query("snr > 10")
    np.testing.assert_allclose(events["onset"] + events["duration"] / 2, TIMES, atol=0.006)
    np.testing.assert_allclose(events["duration"], 0.053, atol=0.012)  # above a quarter
    np.testing.assert_allclose(events["frequency"], 115, rtol=0.02)
    np.testing.assert_allclose(events["amplitude"], 40e-6, rtol=0.08)
    np.testing.assert_allclose(events["snr"], 40 / np.sqrt(2 * 90 / sfreq), rtol=0.15)
    assert set(events["sensor"]) == {"A1"}


def test_threshold_and_duration(noise_with_bursts):
    # A steady tone sets the background, and then swells for a while.
    times = np.arange(30_000) / 1000
    gain = np.ones_like(times)
    for start, length, factor in [(8, 0.4, 2.3), (14, 0.4, 2.9), (20, 0.06, 3.2)]:
        gain[(times >= start) & (times < start + length)] = factor
    tone = 1e-4 * gain * np.sin(2 * np.pi * 132 * times)
    raw = noise_with_bursts(n_channels=1, duration=30.0).apply_function(lambda x: x + tone)
    rows, starts, stops = VonEllenrieder()._predetect(Recording(raw), NARROW_BANDS)[0]
    np.testing.assert_allclose(np.c_[starts, stops][rows == 8], [[14_020, 14_380]], atol=25)


def test_keeps_high_gamma_apart(noise_with_bursts, reasons_at):
    gamma = [(5, time + 2, 57, 8) for time in TIMES[:3]]
    raw = noise_with_bursts(FOCUS + gamma, length=0.14)
    ripples, slow, both = (find(raw, band=band) for band in [(80, 160), (40, 80), (40, 160)])
    assert list(ripples.accepted["sensor"]) == ["A0"] * 5
    assert reasons_at(ripples, 9.0) == ["other band"]
    assert list(slow.accepted["sensor"]) == ["A5"] * 3
    assert both.accepted["band"].value_counts().to_dict() == {"ripple": 5, "high_gamma": 3}
    assert both.details["top_high_gamma_channel"] == "A5"
    assert both.details["top_ripple_channel"] == "A0"


def test_rejects_too_many_channels(noise_with_bursts, reasons_at):
    bursts = [(range(100), 7.0, 115, 5), (range(104), 10.0, 115, 5)]
    raw = noise_with_bursts(bursts, n_channels=104, duration=12.0, length=0.2)
    lenient = {"max_band_channels": 1000, "reject_weak_rise": False}
    assert reasons_at(find(raw, **lenient), 10.0) == ["widespread"]
    assert reasons_at(find(raw, **lenient), 7.0) == [""]
    assert reasons_at(find(raw, max_channels=104, **lenient), 10.0) == [""]


def test_rejects_too_many_bands_and_channels(noise_with_bursts, reasons_at):
    broad = [(range(30), 7.0, f, 8) for f in (43, 50, 57, 65, 75, 86, 100, 115, 132, 151)]
    raw = noise_with_bursts(broad, n_channels=30, duration=10.0, length=0.4)
    assert set(reasons_at(find(raw), 7.0)) == {"widespread"}
    assert "" in reasons_at(find(raw, max_band_channels=300), 7.0)


def test_rejects_a_top_channel_on_the_helmets_edge(noise_with_bursts, reasons_at):
    info = mne.channels.read_meg_canonical_info("ctf151")
    info = mne.io.RawArray(np.zeros((info["nchan"], 9)), info).resample(640, npad=0).info
    order = np.argsort([ch["loc"][2] for ch in info["chs"]])
    rim, crown = order[0], order[-1]
    bursts = [(rim, time, 115, 8) for time in (6, 8, 10, 12)]
    bursts += [(crown, time, 115, 8) for time in (6, 7, 9)]
    raw = noise_with_bursts(bursts, info=info, duration=14.0)
    ripples = find(raw)
    assert [reasons_at(ripples, t)[0] for t in (6, 7, 8)] == ["helmet edge", "", "helmet edge"]
    assert ripples.details["top_ripple_channel"] == info.ch_names[crown]
    assert reasons_at(find(raw, reject_helmet_edge=False), 8)[0] == ""


def test_rejects_a_rise_below_that_of_a_channel_with_none(noise_with_bursts, reasons_at):
    raw = noise_with_bursts([(0, time, 115, 3) for time in TIMES], length=0.15)
    # Spread thinly over all narrow bands, more power makes no pre-detection.
    times = raw.times - TIMES[1]
    sweep = np.sin(2 * np.pi * (120 * times + 700 * times**2)) * (np.abs(times) < 0.03)
    rival = raw.copy().apply_function(lambda x: x + 3.5e-6 * sweep, picks=[3])
    strict = {"threshold": 4.5}
    assert reasons_at(find(raw, **strict), TIMES[1]) == [""]
    assert reasons_at(find(rival, **strict), TIMES[1]) == ["weak rise"]
    assert reasons_at(find(rival, reject_weak_rise=False, **strict), TIMES[1]) == [""]


def test_keeps_only_the_times_of_the_top_channel(noise_with_bursts, reasons_at):
    raw = noise_with_bursts([*FOCUS, (4, TIMES[0], 115, 8), (4, 10.0, 115, 20)])
    ripples = find(raw)
    assert list(ripples.rates()["count"][[0, 4]]) == [5, 1]
    assert reasons_at(ripples, 10.0) == ["not with top channel"]
    assert reasons_at(find(raw, top_channel_only=False), 10.0) == [""]


def test_no_marks_from_mains_at_bad_spans_or_from_a_change_of_level(noise_with_bursts):
    raw = noise_with_bursts(n_channels=2)
    hum = 1e-4 * np.sin(2 * np.pi * 100 * raw.times + 1)
    raw.apply_function(lambda x: x + hum, picks=[0])
    raw.annotations.append([11.003, 21.506], 1.0, "BAD")
    assert len(find(raw, picks=[0])) == 0
    raw.apply_function(lambda x: x + hum * (raw.times > 28), picks=[1])
    assert not (find(raw, picks=[1]).events["duration"] > 1).any()


def test_marks_do_not_depend_on_chunks_scale_or_channel_order(noise_with_bursts, monkeypatch):
    raw = noise_with_bursts(FOCUS, sfreq=1017.25)
    expected = find(raw).events
    monkeypatch.setattr(_von_ellenrieder, "CHUNK", 13.4)
    other = raw.copy().reorder_channels(raw.ch_names[::-1]).apply_function(lambda x: 1e3 * x + 1)
    with pytest.warns(RuntimeWarning, match="unit is wrong"):
        events = find(other).events
    assert len(events) > len(FOCUS)
    columns = ["sample", "n_samples", "sensor", "rejected", "snr"]
    pd.testing.assert_frame_equal(events[columns], expected[columns], rtol=1e-3)


def test_nothing_found_gives_an_empty_result(noise_with_bursts, patient):
    assert find(noise_with_bursts(duration=0.8), threshold=50).events.empty
    raw = patient.raw.copy().crop(0, 2)
    assert len(find(raw, patient.fwd, threshold=50).to_annotations()) == 0


@pytest.mark.parametrize(
    "bad",
    [{"band": (80, 250)}, {"threshold": 0.5}, {"background_duration": 0}, {"max_channels": None}],
)
def test_refuses_bad_parameters(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        VonEllenrieder(**bad)
