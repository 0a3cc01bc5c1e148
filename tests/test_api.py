import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pytest

import mne_ripples

PACKAGES = [
    "analysis",
    "anatomy",
    "detectors",
    "io",
    "pipeline",
    "preprocessing",
    "simulation",
    "virtual_sensors",
    "viz",
]


def with_ripples(times, first_samp=0, date=None):
    data, clock = (
        np.random.default_rng(first_samp).normal(size=(4, 70_000)),
        np.arange(70_000) / 1000,
    )
    for time in times:
        data[1] += 12 * np.exp(-0.5 * ((clock - time) / 0.016) ** 2) * np.cos(800 * (clock - time))
    raw = mne.io.RawArray(1e-6 * data, mne.create_info(4, 1000.0, "seeg"), first_samp=first_samp)
    return raw.set_meas_date(date)


def middles(raw, description="ripple"):
    events = mne.events_from_annotations(raw, regexp=description)[0][:, 0] - raw.first_samp
    lengths = raw.annotations.duration[
        [d.startswith(description) for d in raw.annotations.description]
    ]
    return events + lengths * raw.info["sfreq"] / 2


@pytest.mark.parametrize("first_samp", [0, 123_457])
@pytest.mark.parametrize("date", [None, 1.6e9])
@pytest.mark.parametrize("crop", [0, 4])
def test_marks_land_on_their_samples(first_samp, date, crop, tmp_path):
    raw = with_ripples([10, 33.3], first_samp, date)
    raw.set_annotations(mne.Annotations([20.0], [0.0], ["spike"])).crop(crop)
    expected = 1000 * (np.array([10, 33.3]) - crop)
    marks = mne_ripples.detect(raw)
    np.testing.assert_allclose(middles(raw.copy().set_annotations(marks)), expected, atol=3)
    assert len(raw.annotations + marks) == 3
    mne_ripples.add_annotations(raw, marks)
    again = mne.io.read_raw(raw.save(tmp_path / "a_raw.fif")[0])
    np.testing.assert_allclose(middles(again), expected, atol=3)
    np.testing.assert_allclose(middles(again, "spike"), [1000 * (20 - crop)])
    np.testing.assert_allclose(mne_ripples.detect(again).onset, marks.onset, atol=1e-6)


def test_no_mark_in_or_at_bad_time_and_rates_use_the_rest():
    raw = with_ripples([10, 20.5, 21.06, 40])
    raw[:, 50_000:] = raw.get_data(start=50_000) + 1e-2
    raw.set_annotations(mne.Annotations([20, 50], [1, 0], ["BAD_move", "EDGE boundary"]))
    before = raw.get_data()
    found = mne_ripples.find_ripples(raw)
    np.testing.assert_allclose(found.accepted["onset"], [9.97, 39.97], atol=0.015)
    assert found.rate == pytest.approx(2 / 69 * 60)
    np.testing.assert_array_equal(raw.get_data(), before)


def test_runs_are_pooled():
    found = mne_ripples.find_ripples([with_ripples([10]), with_ripples([5, 15], first_samp=9)])
    assert found.accepted["run"].tolist() == [0, 1, 1]
    assert found.duration == 140
    with pytest.raises(TypeError, match="find_ripples"):
        mne_ripples.detect([with_ripples([])])


@pytest.mark.parametrize("package", [None, *PACKAGES])
def test_public_names_exist_and_document_their_parameters(package):
    module = mne_ripples if package is None else getattr(mne_ripples, package)
    for name in module.__all__:
        value = getattr(module, name)
        assert value.__doc__, name
        if inspect.isfunction(value):
            for parameter in inspect.signature(value).parameters:
                assert parameter in value.__doc__, f"{name}({parameter})"


def test_importing_loads_neither_qt_nor_vtk():
    code = (
        "import sys, mne_ripples; [getattr(mne_ripples, name) for name in mne_ripples.__all__]; "
        "print(*{name.split('.')[0] for name in sys.modules})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "mne" in loaded
    assert not {"PySide6", "PyQt6", "qtpy", "vtk", "vtkmodules", "pyvista"} & set(loaded)


def test_the_manual_lists_every_public_name():
    listed = set((Path(__file__).parents[1] / "doc" / "api.rst").read_text().split())
    modules = [mne_ripples, *(getattr(mne_ripples, package) for package in PACKAGES)]
    assert {name for module in modules for name in module.__all__} - set(PACKAGES) <= listed


def test_time_that_a_detector_leaves_out_is_not_analysed(tmp_path):
    @dataclasses.dataclass(frozen=True)
    class Choosy:
        name = "choosy"

        def find(self, recording):
            recording.leave_out([[30_000, 40_000]], "chewing")
            return mne_ripples.detectors.Scan().find(recording)

    found = mne_ripples.find_ripples(with_ripples([10, 33.3]), method=Choosy())
    found.save(tmp_path / "a.h5")
    back = mne_ripples.read_ripples(tmp_path / "a.h5")
    assert back.events["rejected"].tolist() == ["", "chewing"]
    assert (back.duration, back.rate, back.rates()["rate"].max()) == (60, 1, 1)
    assert back.runs[0].left_out["chewing"].tolist() == [[30_000, 40_000]]
    html = "".join(mne_ripples.make_report(back).html)
    assert "10.0 s" in html and "It lies in time that was left out" in html
