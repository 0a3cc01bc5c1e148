"""Detecting again keeps a review."""

import json

import pytest

import mne_ripples
from mne_ripples.pipeline import batch, run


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


def as_first_released(stamp, result):
    """Rewrite a batch's note as version 0.1.0 wrote it, with a size and a time for each file."""
    note = json.loads(stamp.read_text())
    del note["detection"]["scans"]
    for part in ("detection", "outputs"):
        note[part]["files"] = {name: found[:2] for name, found in note[part]["files"].items()}
    stamp.write_text(json.dumps(note | {"result": [result.stat().st_size, 0]}))


@pytest.mark.parametrize("cause", ["a setting", "overwrite", "an upgrade"])
def test_batch_carries_a_review_whenever_it_detects_again(implanted, in_process, tmp_path, cause):
    fname, out = tmp_path / "p_raw.fif", tmp_path / "out"
    implanted.raw.save(fname)
    result = out / batch(fname, out=out, no_report=True)["result"].iloc[0]
    old = mne_ripples.read_ripples(result)
    first = old.accepted.index[0]
    old.set_verdict(first, False, reviewer="A")
    old.add_event(300, 50, sensor=old.events.at[first, "sensor"])
    old.save(result, overwrite=True)
    content = result.read_bytes()
    if cause == "an upgrade":
        as_first_released(next(out.rglob("*_inputs.json")), result)
    options = {"a setting": {"band": (70, 260)}, "overwrite": {"overwrite": True}}.get(cause, {})

    (row,) = batch(fname, out=out, no_report=True, **options).itertuples()
    new = mne_ripples.read_ripples(result)
    assert (row.status, row.n_ripples) == ("done", len(new))
    (judged,) = new.verdicts.query("reviewer == 'A'")["event"]
    assert judged not in new.accepted.index
    assert new.events.at[judged, "onset"] == pytest.approx(old.events.at[first, "onset"], abs=0.03)
    assert [300, 50] in new.accepted[["sample", "n_samples"]].values.tolist()
    assert "2 of 2 events" in next(out.rglob("*_log.txt")).read_text()

    batch(fname, out=out, no_report=True, **options | {"overwrite": False})
    assert [path.read_bytes() for path in out.rglob("*-reviewed-*")] == [content]
