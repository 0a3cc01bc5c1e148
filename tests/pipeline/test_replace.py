"""Detecting again keeps a review."""

import pytest

import mne_ripples
from mne_ripples.pipeline import run


def test_run_carries_a_review_to_other_marks(tmp_path):
    patient = mne_ripples.simulation.simulate_patient(
        system="ieeg", duration=64.0, snr=10, artifacts=False
    )
    fname, result = tmp_path / "p_raw.fif", tmp_path / "p-ripples.h5"
    patient.raw.save(fname)
    old = run(fname, out=tmp_path, no_report=True)
    first, second = old.accepted.index[:2]
    old.set_verdict(first, False, reviewer="A")
    old.move_event(second, old.events.at[second, "sample"] + 7, 66)
    old.add_event(300, 50, sensor=old.events.at[first, "sensor"])
    old.save(result, overwrite=True)
    content = result.read_bytes()
    with pytest.warns(RuntimeWarning) as told:
        run(fname, out=tmp_path, no_report=True, overwrite=True, param={"band": (70, 260)})
    assert any("3 of 3 events" in str(each.message) for each in told)
    assert (tmp_path / "p-ripples-reviewed-1.h5").read_bytes() == content
    new = mne_ripples.read_ripples(result)
    (judged,) = new.verdicts["event"]
    assert new.events.at[judged, "onset"] == pytest.approx(old.events.at[first, "onset"], abs=0.03)
    times = new.accepted[["sample", "n_samples"]].values.tolist()
    assert [300, 50] in times and [old.events.at[second, "sample"], 66] in times
