import dataclasses
import json

import mne
import numpy as np
import pandas as pd
import pytest

from mne_ripples import add_annotations, concatenate_ripples, read_ripples
from mne_ripples.anatomy import get_template_subject
from mne_ripples.preprocessing import Recording, make_bipolar
from mne_ripples.virtual_sensors import VirtualSensors

XYZ = ["x", "y", "z"]


def sensors_at(positions, raw):
    n = len(positions)
    names = [f"S{i}" for i in range(n)]
    return VirtualSensors(names, positions, raw.ch_names, np.ones((n, 12)), np.ones(n))


def test_tables_are_sorted_and_completed(result):
    events = result.events
    assert events["onset"].tolist() == [1, 3, 5, 9]
    assert events["score"].tolist() == [1, 3, 2, 0]
    assert events["n_sensors"].tolist() == [4, 2, 1, 1]
    np.testing.assert_allclose(events["n_cycles"], 6)
    np.testing.assert_allclose(events["x"], [0, 0.005, 0.005, 0.01])
    assert result.detections.groupby("event")["sample"].min().tolist() == [1000, 3000, 5000, 9000]
    assert result.accepted.index.tolist() == [0, 1, 3]


def test_rates_are_over_good_time(raw, make_result):
    raw.annotations.append(raw.first_time + 20, 10, "BAD_noise")
    result = make_result(raw)
    assert result.duration == pytest.approx(20)
    assert result.rate == pytest.approx(9)
    np.testing.assert_allclose(result.rates()["rate"], [6, 6, 6, 3] + [0] * 8)


def test_an_event_on_an_unknown_sensor_is_refused(raw, make_result):
    with pytest.raises(ValueError, match="sensor 'A3', which is not among"):
        make_result(raw, sensors=pd.DataFrame({"name": ["A1", "A2", "A4"]}))


def test_everything_works_on_an_empty_result(raw, make_result, tmp_path):
    make_result(raw, []).save(tmp_path / "a.h5")
    empty = read_ripples(tmp_path / "a.h5")
    assert (len(empty), empty.rate, empty.extrapolated_rate) == (0, 0, 0)
    assert not empty.rates()["rate"].any()
    assert empty.review_set(max_events=5).empty and empty.agreement().empty
    assert len(add_annotations(raw, empty).annotations) == len(empty.to_annotations()) == 0
    assert "0 (0.00 a minute)" in repr(empty) and "toy" in empty._repr_html_()
    empty.export(tmp_path / "a.tsv")
    assert (tmp_path / "a.tsv").read_text().count("\n") == 1
    assert empty.add_event(10, 20) == 0 and len(empty) == 1


def test_names_stay_text_in_html(raw, make_result):
    html = make_result(raw, [(900, [0], "<script>")])._repr_html_()
    assert "&lt;script&gt;" in html and "<script>" not in html


def test_export(result, tmp_path):
    result.set_verdict(2, True)
    result.set_verdict(1, False)
    result.export(tmp_path / "events.tsv")
    table = pd.read_csv(tmp_path / "events.tsv", sep="\t")
    assert list(table)[:3] == ["onset", "duration", "trial_type"]
    assert table["onset"].tolist() == [1, 5, 9]
    assert table["review"].tolist() == ["unreviewed", "confirmed", "unreviewed"]
    assert list(json.loads((tmp_path / "events.json").read_text())) == list(table)


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("first_samp", [0, 3_000_000])
def test_marks_keep_their_samples_through_fif(make_raw, make_result, tmp_path, dated, first_samp):
    raw = make_raw(first_samp=first_samp, date=1e9 if dated else None).crop(2.0)
    raw.annotations.append(raw.first_time + 0.5, 0, "own")
    result = make_result(raw, [(1000, [0, 1], ""), (1000, [11], ""), (27999, [2], "")])
    direct = raw.copy().set_annotations(result.to_annotations())
    add_annotations(raw, result).save(tmp_path / "a_raw.fif")
    saved = mne.io.read_raw_fif(tmp_path / "a_raw.fif")
    for marked, expected in ((direct, []), (saved, [500])):
        events, _ = mne.events_from_annotations(marked)
        assert (events[:, 0] - raw.first_samp).tolist() == [*expected, 1000, 1000, 27999]
        assert len(set(marked.annotations.onset)) == len(events)
    _, placed, unplaced, _ = saved.annotations
    assert placed["ch_names"] == ("A1", "A2")
    assert [placed["extras"][key] for key in ("z", "frequency", "snr")] == [0.04, 120, 6]
    assert not set(XYZ) & set(unplaced["extras"])


def test_find_run_knows_its_recording(raw, result, make_raw, tmp_path):
    raw.copy().anonymize().reorder_channels(raw.ch_names[::-1]).save(tmp_path / "a_raw.fif")
    assert result.find_run(mne.io.read_raw_fif(tmp_path / "a_raw.fif")) == 0
    foreign = {
        "other data": make_raw(1, first_samp=777, date=raw.info["meas_date"]),
        "29000 samples": raw.copy().crop(1.0),
        "sampled at 500 Hz": make_raw(sfreq=500.0),
        "such as A2": raw.copy().drop_channels("A2"),
    }
    for message, other in foreign.items():
        with pytest.raises(ValueError, match=message):
            result.find_run(other)
    with pytest.raises(ValueError, match="does not belong"):
        add_annotations(make_raw(1), result)


def test_a_result_on_pairs_says_so_and_marks_the_original(raw, make_result):
    pairs = make_bipolar(raw)
    result = make_result(pairs)
    assert result.runs[0].missing_steps(raw) == ["bipolar"]
    assert result.runs[0].missing_steps(pairs) == []
    with pytest.raises(ValueError, match="made after bipolar pairing"):
        result.find_run(raw)
    np.testing.assert_allclose(
        add_annotations(raw, result).annotations.onset, [1.777, 3.777, 9.777]
    )


def test_stc_on_a_subset_of_sources_and_off_them(make_raw, make_result, eeg_forward):
    raw, rr = make_raw(kind="eeg"), eeg_forward["source_rr"]
    virtual = sensors_at(np.array([rr[7], rr[3], rr[3] + 0.004, rr[20] - 0.002]), raw)
    result = make_result(raw, fwd=eeg_forward, virtual_sensors=virtual)
    stc = result.to_stc()
    assert isinstance(stc, mne.VolSourceEstimate)
    np.testing.assert_array_equal(stc.vertices[0], eeg_forward["src"][0]["vertno"])
    assert {i: v for i, v in enumerate(stc.data[:, 0]) if v} == {3: 4, 7: 4, 20: 2}
    assert not any(result.to_annotations().ch_names)
    assert not make_result(raw, [], eeg_forward, virtual_sensors=virtual).to_stc().data.any()
    with pytest.raises(ValueError, match="physical sensors"):
        make_result(raw, fwd=eeg_forward).to_stc()
    with pytest.raises(ValueError, match="no forward"):
        make_result(raw).to_stc()


@pytest.mark.parametrize("kind", [mne.SourceEstimate, mne.MixedSourceEstimate])
def test_stc_on_surfaces(make_raw, make_result, kind):
    raw, (subject, subjects_dir) = make_raw(kind="eeg"), get_template_subject()
    src = mne.setup_source_space(subject, "ico1", subjects_dir=subjects_dir, add_dist=False)
    if kind is mne.MixedSourceEstimate:
        point = {"rr": [[0.0, 0.01, 0.0]], "nn": [[0.0, 0.0, 1.0]]}
        src += mne.setup_volume_source_space(subject, pos=point, subjects_dir=subjects_dir)
    sphere = mne.make_sphere_model((0.0, 0.0, 0.04), 0.15)
    fwd = mne.make_forward_solution(raw.info, "fsaverage", src, sphere, meg=False)
    virtual = sensors_at(Recording(raw, fwd).lead_field.positions, raw)
    stc = make_result(raw, [(900, [50], "")], fwd, virtual_sensors=virtual).to_stc()
    assert type(stc) is kind and stc.subject == subject
    cortex = stc if kind is mne.SourceEstimate else stc.surface()
    assert cortex.get_peak(hemi="rh")[0] == src[1]["vertno"][50 - src[0]["nuse"]]


def test_pooling_keeps_runs_verdicts_and_each_channels_time(raw, result, make_raw, make_result):
    other = make_raw(1, seconds=90)
    other.info["bads"] = ["A1"]
    second = make_result(other, [(700, [0], ""), (800, [0], "")])
    second.set_verdict(1, False, reviewer="a")
    pooled = concatenate_ripples([result, second])
    assert pooled.accepted["run"].to_dict() == {0: 0, 1: 0, 3: 0, 4: 1}
    assert pooled.rate == pytest.approx(2)
    np.testing.assert_allclose(pooled.rates()["rate"][:2], [2 / 0.5, 3 / 2])
    assert [pooled.find_run(run) for run in (raw, other)] == [0, 1]
    assert add_annotations(other, pooled).annotations.onset.tolist() == [0.7]
    assert second.events.index.tolist() == [0, 1]
    with pytest.raises(ValueError, match="Pass a run from 0 to 1"):
        pooled.to_annotations()
    with pytest.raises(ValueError, match="Pass a run from 0 to 1"):
        pooled.add_event(100, 50)
    with pytest.raises(ValueError, match="count twice"):
        concatenate_ripples([pooled, result])
    with pytest.raises(ValueError, match="parameter 'band' differs"):
        concatenate_ripples([result, make_result(other, parameters={"band": (40, 80)})])


def test_pooling_meets_in_the_mri_frame(make_raw, make_result, eeg_forward):
    def run(seed, shift, told):
        raw, fwd = make_raw(seed, kind="eeg"), eeg_forward.copy()
        fwd["source_rr"] = fwd["source_rr"] + [shift, 0, 0]
        fwd["mri_head_t"]["trans"][0, 3] += told
        found = make_result(raw, fwd=fwd, virtual_sensors=sensors_at(fwd["source_rr"], raw))
        found.detections[XYZ] = found.events.loc[found.detections["event"], XYZ].to_numpy()
        return found

    first = run(0, 0, 0)
    pooled = concatenate_ripples([first, run(1, 0.006, 0.006)])
    np.testing.assert_allclose(pooled.events[XYZ][4:], first.events[XYZ], atol=1e-9)
    second = pooled.detections.query("event >= 4")
    np.testing.assert_allclose(second[XYZ], first.detections[XYZ], atol=1e-9)
    with pytest.raises(ValueError, match="6 mm apart"):
        concatenate_ripples([first, run(1, 0.006, 0)])


def test_virtual_sensors_may_be_named_like_channels(make_raw, make_result, eeg_forward):
    raw = make_raw(kind="eeg")
    virtual = sensors_at(eeg_forward["source_rr"][:4], raw)
    virtual = dataclasses.replace(virtual, names=["F3", "F4", "C3", "C4"])
    result = make_result(raw, fwd=eeg_forward, virtual_sensors=virtual)
    assert not any(result.to_annotations().ch_names)
    np.testing.assert_allclose(result.to_stc().data[:4, 0], result.rates()["rate"])
