import os
import shutil
from pathlib import Path

import pytest

from mne_ripples import pipeline, read_ripples
from mne_ripples.pipeline._reopen import read_job

RESULT = "out/sub-p1/sub-p1_desc-ripples_result.h5"
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def batch(study):
    given = dict(out=study / "out", no_report=True, spikes=study / "notes/spikes.tsv")
    return pipeline.batch(study / "data/p1_raw.fif", **given).iloc[0]


@pytest.fixture
def study(implanted, in_process, tmp_path):
    study = tmp_path / "old name"
    for name in ("data", "notes"):
        (study / name).mkdir(parents=True)
    implanted.raw.copy().crop(0, 9).save(study / "data/p1_raw.fif")
    (study / "notes/spikes.tsv").write_text("onset\n1.0\n")
    assert batch(study)["error"] == ""
    ripples = read_ripples(study / RESULT)
    ripples.set_verdict(ripples.accepted.index[0], False, reviewer="A")
    ripples.save(study / RESULT, overwrite=True)
    return study


def inputs(result):
    job = read_job(result, None, {})[1]
    return [*job.recordings, *map(Path, job.settings.spikes)]


def test_a_moved_or_copied_study_keeps_its_review_and_finds_its_inputs(study, tmp_path):
    reviewed = (study / RESULT).read_bytes()
    copy = shutil.copytree(study, tmp_path / "deep/er/copy", copy_function=shutil.copy)  # new times
    for place in (copy, tmp_path / "new name"):
        if place != copy:
            study.rename(place)
        assert batch(place)["n_judged"] == 1
        assert (place / RESULT).read_bytes() == reviewed
        assert inputs(place / RESULT) == [place / "data/p1_raw.fif", place / "notes/spikes.tsv"]
    ripples, raws = pipeline.reopen(place / RESULT)
    assert ripples.find_run(raws[0]) == 0

    # A result from before the folder was kept.
    del ripples.details["command"]["folder"], ripples.details["command"]["beginning"]
    ripples.save(place / RESULT, overwrite=True)
    assert inputs(place / RESULT) == [place / "data/p1_raw.fif", place / "notes/spikes.tsv"]


def test_other_data_under_the_same_names_are_not_taken_for_a_move(study, implanted, tmp_path):
    other = shutil.copytree(study, tmp_path / "other")
    implanted.raw.copy().crop(10, 19).save(other / "data/p1_raw.fif", overwrite=True)
    before = (study / "data/p1_raw.fif").stat()
    os.utime(other / "data/p1_raw.fif", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert inputs(other / RESULT) == [study / "data/p1_raw.fif", study / "notes/spikes.tsv"]
    batch(other)
    assert read_ripples(other / RESULT).runs[0].clock.first_samp > 0
