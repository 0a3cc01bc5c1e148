import sys

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import mne_ripples
from mne_ripples.pipeline._replace import save_result
from mne_ripples.viz.qt._session import Session
from mne_ripples.viz.qt._store import Store


def start(ripples, fname=None, **options):
    return Session(Store(ripples, fname), range(len(ripples.runs)), **options)


def assert_same(one, other):
    for name in ("events", "detections", "verdicts"):
        assert_frame_equal(getattr(one, name), getattr(other, name))


@pytest.mark.parametrize("max_sensors", [1, 3])
def test_any_changes_are_saved_and_undone(result, tmp_path, max_sensors):
    rng, before = np.random.default_rng(max_sensors), result.copy()
    session = start(result, tmp_path / "r.h5", max_sensors=max_sensors)
    actions = [
        lambda: session.judge(bool(rng.integers(2))),
        lambda: session.delete(session.current.event),
        lambda: session.move(session.current.event, rng.integers(60_000), rng.integers(20, 90)),
        lambda: session.add(0, rng.integers(60_000), 50, rng.choice(result.sensors["name"])),
        lambda: session.step(int(rng.integers(-3, 4))),
        lambda: session.sort(rng.choice(["snr", "verdict"]), bool(rng.integers(2))),
        lambda: session.show_rejected(not session.rejected_shown),
        session.undo,
    ]
    for index in rng.permutation(np.repeat(range(len(actions)), 3)):
        actions[index]()
    assert len(result.verdicts)
    assert_same(mne_ripples.read_ripples(tmp_path / "r.h5"), result)
    while session.can_undo:
        session.undo()
    assert_same(result, before)
    assert_same(mne_ripples.read_ripples(tmp_path / "r.h5"), before)


def test_protocol_with_a_cap(result):
    session = start(result, max_sensors=3, max_events=4, reviewer="A")
    drawn = result.review_set(max_sensors=3, max_events=4)
    assert [item[:2] for item in session.items] == list(drawn.itertuples(index=False, name=None))
    events = drawn["event"].unique()
    session.judge(False)
    assert session.settled_verdict(events[0]) is None
    for verdict in "11" + "100" + "111" + "000":
        session.judge(verdict == "1")
    assert [session.settled_verdict(event) for event in events] == [True, False, True, False]
    assert result.consensus.tolist() == [True, False, True, False]
    candidates = (result.events["rejected"] == "").sum()
    assert result.extrapolated_rate == pytest.approx(0.5 * candidates * 60 / result.duration)


def test_judging_goes_to_what_is_open(result):
    session = start(result, max_events=3)
    session.step(1)
    visited = []
    for _ in range(4):
        visited.append(session.position)
        session.judge(True)
    assert visited == [1, 2, 0, 0]
    assert session.position == 1  # a second pass goes on one by one


def test_two_reviewers_share_a_file_and_not_their_verdicts(result, tmp_path):
    fname = tmp_path / "r.h5"
    one, two = (start(result.copy(), fname, reviewer=name) for name in "AB")
    for a, b in [(True, True), (False, True), (False, False)]:
        one.judge(a)
        two.judge(b)
    first, second = (each.add(0, t, 50, None) for each, t in ((one, 500), (two, 900)))
    assert first != second
    one.undo()
    saved = mne_ripples.read_ripples(fname)
    assert saved.events.query("added")["sample"].tolist() == [900]
    assert saved.agreement().loc[0, ["n_events", "agreement"]].tolist() == [3, 2 / 3]
    assert start(result, fname, reviewer="C").table()["verdict"].isna().all()


def test_resuming_keeps_what_only_the_object_has(result, tmp_path):
    fname, ids = tmp_path / "r.h5", result.accepted.index
    earlier = start(result.copy(), fname)
    earlier.judge(True)
    theirs = earlier.add(0, 500, 50, None)
    result.set_verdict(ids[0], False)
    result.set_verdict(ids[1], False)
    result.set_verdict(result.add_event(900, 50), False)
    with pytest.warns(RuntimeWarning, match="1 verdict"):
        start(result, fname)
    assert result.consensus.to_dict() == {ids[0]: 1, ids[1]: 0, theirs: 1, theirs + 1: 0}
    assert result.events.loc[[theirs, theirs + 1], "sample"].tolist() == [500, 900]


def test_another_file_is_never_overwritten_unasked(result, implanted, tmp_path):
    other, notes = tmp_path / "other.h5", tmp_path / "notes.txt"
    implanted[0][1].save(other)
    notes.write_text("notes")
    for fname in (other, notes):
        content = fname.read_bytes()
        with pytest.raises(FileExistsError, match="overwrite=True"):
            Store(result, fname)
        assert fname.read_bytes() == content
    session = Session(Store(result, other, overwrite=True), [0])
    implanted[0][1].save(other, overwrite=True)
    session.judge(True)
    assert "another result" in session.store.error
    assert mne_ripples.read_ripples(other).verdicts.empty


def test_wrong_input_is_refused(result, patient, implanted):
    with pytest.raises(ValueError, match="does not belong"):
        mne_ripples.review(result, implanted[0][0])
    with pytest.raises(TypeError, match="must be a Ripples"):
        mne_ripples.review(patient.raw, result)
    with pytest.raises(ValueError, match="once"):
        mne_ripples.review(result, [patient.raw] * 2)


def test_no_qt_and_no_display_say_what_to_do(result, patient, monkeypatch):
    monkeypatch.setattr("qtpy.QtWidgets.QApplication.instance", lambda: None)
    monkeypatch.setattr("mne.viz.backends._utils._display_is_valid", lambda: False)
    calls = [lambda: mne_ripples.review(result, patient.raw), result.plot_brain]
    for call in calls:
        with pytest.raises(RuntimeError, match="needs a display.*mne_ripples report"):
            call()
    monkeypatch.setitem(sys.modules, "qtpy.QtWidgets", None)
    for name in [name for name in sys.modules if name.startswith("mne_ripples.viz.qt.")]:
        monkeypatch.delitem(sys.modules, name)
    from mne_ripples.viz.qt._review import review

    for call in (lambda: review(result, patient.raw), result.plot_brain):
        with pytest.raises(ImportError, match=r"mne-ripples\[viz\]"):
            call()


def test_a_rescue_reaches_every_queue_and_a_split_the_adjudicator(result, tmp_path):
    fname, rejected = tmp_path / "r.h5", result.events.query("rejected != ''").index[0]
    one, two = (start(result.copy(), fname, reviewer=name, max_events=2) for name in "AB")
    one.show_rejected(True)
    one.select_event(rejected)
    one.judge(True)
    assert not two.select_event(rejected)
    two.judge(True)
    assert two.select_event(rejected)
    two.judge(False)
    third = start(result, fname, reviewer="C", adjudicate=True)
    assert [item.event for item in third.items] == [rejected]
    third.judge(True)
    assert rejected in mne_ripples.read_ripples(fname).accepted.index


def test_undo_leaves_an_event_that_a_colleague_has_judged(result, tmp_path):
    one, two = (start(result.copy(), tmp_path / "r.h5", reviewer=name) for name in "AB")
    event = one.add(0, 500, 50, None)
    two.judge(True)
    assert two.select_event(event)
    two.judge(True)
    one.undo()
    saved = mne_ripples.read_ripples(tmp_path / "r.h5")
    assert saved.verdicts.query("event == @event")["reviewer"].tolist() == ["B"]


@pytest.mark.parametrize("other_marks", [False, True])
def test_detecting_again_does_not_empty_an_open_review(result, patient, tmp_path, other_marks):
    fname, new, ids = tmp_path / "r.h5", result.copy(), result.accepted.index
    if other_marks:
        new.events = new.events.drop(index=ids[1]).assign(snr=5.0)
    session = start(result, fname, reviewer="A")
    session.judge(False)
    session.judge(True)
    with pytest.warns(RuntimeWarning) as told:
        save_result(new, fname, [patient.raw], True)
    assert f"{int(other_marks)} found no match" in str(told[1].message)
    session.judge(False)
    session.position = 0
    session.judge(True)
    expected = {ids[0]: True, ids[1]: True, ids[2]: False}
    assert not session.store.error and result.consensus.to_dict() == expected
    assert mne_ripples.read_ripples(session.store.path).consensus.to_dict() == expected
    assert len(list(tmp_path.iterdir())) == 2
    if other_marks:
        assert "1 found no match" in session.store.hand_on({0: patient.raw}, session.reviewers)
        del expected[ids[1]]
    assert mne_ripples.read_ripples(fname).consensus.to_dict() == expected
