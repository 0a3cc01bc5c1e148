"""Each function of the pipeline against the command of its name."""

import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

from mne_ripples import pipeline, read_ripples
from mne_ripples.pipeline import _batch
from mne_ripples.pipeline._worker import attempt

pytestmark = pytest.mark.filterwarnings("ignore:.*60 s:RuntimeWarning")


def contents(folder):
    """Return each file's text, or None for the binary ones, which hold the time of writing."""
    paths = Path(folder).iterdir()
    return {p.name: p.read_text() if p.suffix in (".tsv", ".json") else None for p in paths}


@pytest.fixture
def recording(implanted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    implanted.raw.copy().crop(0, 12).save("p_raw.fif")
    return Path("p_raw.fif")


def test_run_reopen_and_report_do_what_the_commands_do(command, recording, implanted):
    bad, flags = implanted.raw.ch_names[-1], "--bipolar --band 80 240 --no-report -o typed"
    command("run", recording, *flags.split(), "--bads", bad, "--param", "false_alarms_per_min=0.5")
    settings = dict(bipolar=True, band=(80, 240), bads=bad, param={"false_alarms_per_min": 0.5})
    ripples = pipeline.run(recording, out="called", no_report=True, subject=None, **settings)
    typed = read_ripples("typed/p-ripples.h5")
    assert len(typed) > 2 and contents("called") == contents("typed")
    for found in (ripples, read_ripples("called/p-ripples.h5")):
        pd.testing.assert_frame_equal(found.events, typed.events)
        assert found.details["command"]["settings"] == typed.details["command"]["settings"]
        assert found.runs[0].notes == typed.runs[0].notes

    again, (raw,) = pipeline.reopen("called/p-ripples.h5")
    assert raw.ch_names == again.sensors["name"].tolist() + raw.info["bads"]
    first, second = raw.ch_names[0].split("-")
    expected = np.subtract(*implanted.raw.get_data([first, second], stop=raw.n_times))
    np.testing.assert_allclose(raw.get_data(0)[0], expected, atol=1e-4 * expected.std())

    again.set_verdict(again.accepted.index[0], False)
    again.save("called/p-ripples.h5", overwrite=True)
    with warnings.catch_warnings(action="ignore"):
        files = pipeline.report("called/p-ripples.h5", out="later", soz=raw.ch_names[0])
    assert set(files) == set(Path("later").iterdir())
    assert len(pd.read_csv("later/p-ripples_events.tsv", sep="\t")) == len(ripples) - 1
    # The report is the same whatever the caller's filters hide.
    assert "template stands in" in Path("later/p-ripples_report.html").read_text("utf-8")


def test_batch_returns_the_table_and_keeps_names_as_text(recording, monkeypatch):
    def in_process(jobs, redo, _):
        return ((job, attempt(job, redo, 1)) for job in jobs)

    monkeypatch.setattr(_batch, "run_locally", in_process)
    Path("list.csv").write_text("patient,recording\nA,p_raw.fif\n<b>B,gone_raw.fif\n")
    cohort = pipeline.batch("list.csv", out="out", no_report=True, bipolar=True)
    assert cohort["status"].tolist() == ["done", "failed"] and "no recording" in cohort["error"][1]
    assert cohort["n_ripples"][0] == len(read_ripples(Path("out", cohort["result"][0]))) > 0
    page = Path("out/index.html").read_text("utf-8")
    assert "&lt;b&gt;B" in page and "<b>" not in page
    assert 'href="sub-A/sub-A_desc-ripples_log.txt"' in page


def test_a_warning_is_kept_with_its_flag_even_if_the_caller_hides_it(recording):
    with pytest.warns(RuntimeWarning, match="^spacing has no effect|60 s") as shown:
        pipeline.run(recording, no_fwd=True, spacing=3, no_report=True)
    assert str(shown[0].message).startswith("spacing has")
    with warnings.catch_warnings(action="ignore"):
        ripples = pipeline.run(recording, no_fwd=True, spacing=3, no_report=True, overwrite=True)
    assert ripples.runs[0].notes[0].startswith("--spacing has no effect")


@pytest.mark.parametrize(
    "settings, error, text",
    [
        (dict(xss=True), TypeError, "Did you mean 'xsss'"),
        (dict(false_alarms_per_min=1), TypeError, "goes in param="),
        (dict(bipolar="no"), TypeError, "bipolar is 'no', but must be true or false"),
        (dict(band=80), TypeError, r"must be \[low, high\]"),
        (dict(trans=mne.Transform("head", "mri")), TypeError, "a name or a path"),
        (dict(keep_xsss=True), ValueError, "^keep_xsss has no effect without xsss"),
        (dict(resection=Path("gone.nii")), FileNotFoundError, "^resection is .*gone.nii"),
        (dict(subject="x", subjects_dir="."), FileNotFoundError, "Check subject and subjects_dir"),
        (dict(electrodes="contacts.csv"), ValueError, r"Pass electrode_unit \("),
        (dict(out="taken"), FileExistsError, "Pass overwrite=True, or another folder as out"),
    ],
)
def test_a_mistake_names_the_keyword(recording, settings, error, text):
    Path("contacts.csv").write_text("name,x,y,z\nA1,10,20,30\n")
    Path("taken").mkdir()
    Path("taken/p-ripples.h5").touch()
    with pytest.raises(error, match=text):
        pipeline.run(recording, **settings)


def test_what_a_twin_cannot_take(implanted):
    with pytest.raises(TypeError, match="in memory"):
        pipeline.run(implanted.raw)
    with pytest.raises(TypeError, match="method cannot be"):
        pipeline.report("p-ripples.h5", method="foley")
