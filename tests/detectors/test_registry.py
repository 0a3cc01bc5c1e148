import subprocess
import sys

import pytest

import mne_ripples
from mne_ripples.commands import main

PLUG_IN = """
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from mne_ripples.detectors import Findings


@dataclass(frozen=True, kw_only=True)
class Loudest:
    name: ClassVar[str] = "loudest"
    n_samples: int = 40

    def find(self, recording):
        data = np.abs(recording.read(0, recording.n_times))
        row, sample = np.unravel_index(data.argmax(), data.shape)
        events = pd.DataFrame(
            dict(sample=[sample], n_samples=self.n_samples, sensor=recording.ch_names[row],
                 frequency=100.0, amplitude=data.max() * recording.scale[row], snr=data.max())
        )
        return Findings(events, events.assign(event=0), (80, 250))
"""
PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "tiny-plug-in"
version = "1"
[project.entry-points."mne_ripples.detectors"]
loudest = "tiny_plug_in:Loudest"
broken = "tiny_plug_in.missing:Nothing"
odd = "tiny_plug_in:np"
scan = "tiny_plug_in:Loudest"
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    (source / "tiny_plug_in").mkdir()
    (source / "tiny_plug_in" / "__init__.py").write_text(PLUG_IN)
    (source / "pyproject.toml").write_text(PROJECT)
    options = ["--quiet", "--no-index", "--no-build-isolation", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)
    sys.path.append(str(site))
    yield
    sys.path.remove(str(site))


@pytest.fixture(scope="module")
def raw(noise_with_bursts):
    return noise_with_bursts([(3, 12.0, 100, 50)], duration=60.0)


def test_plug_in_works_by_name(installed, raw, tmp_path):
    (mark,) = mne_ripples.detect(raw, method="loudest", n_samples=50)
    assert (mark["onset"], mark["duration"]) == pytest.approx((12.0, 0.05), abs=0.006)
    assert mark["ch_names"] == ("A3",)
    raw.save(tmp_path / "a_raw.fif")
    assert (
        main(["run", str(tmp_path / "a_raw.fif"), "--method", "loudest", "--out", str(tmp_path)])
        == 0
    )
    assert mne_ripples.read_ripples(next(tmp_path.glob("*.h5"))).method == "loudest"


def test_broken_plug_ins_harm_no_other(installed, raw):
    assert {"scan", "loudest", "broken"} <= set(mne_ripples.detectors.list_methods())
    with pytest.raises(RuntimeError, match="'broken'.*could not be loaded"):
        mne_ripples.detect(raw, method="broken")
    with pytest.raises(RuntimeError, match="no dataclass"):
        mne_ripples.detect(raw, method="odd")
    assert mne_ripples.find_ripples(raw, method="scan").method == "scan"


def test_objects_carry_parameters_and_mistakes_get_hints(raw):
    detector = mne_ripples.detectors.Scan(band=(90, 200))
    found = mne_ripples.find_ripples(raw, method=detector, false_alarms_per_min=0.5)
    assert (tuple(found.band), found.parameters["false_alarms_per_min"]) == ((90, 200), 0.5)
    with pytest.raises(ValueError, match="Did you mean 'van_klink'"):
        mne_ripples.detect(raw, method="vanklink")
    with pytest.raises(TypeError, match="Did you mean 'band'"):
        mne_ripples.detect(raw, bands=(80, 200))
    with pytest.raises(TypeError, match="method must be"):
        mne_ripples.detect(raw, method=3)
