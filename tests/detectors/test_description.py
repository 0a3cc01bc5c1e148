import dataclasses
import re
import textwrap
from pathlib import Path

import mne
import numpy as np
import pytest

import mne_ripples
from mne_ripples.detectors import Criterion, Detector
from mne_ripples.detectors._registry import inputs_of
from mne_ripples.viz._criteria import meanings, outcomes


@pytest.fixture(scope="module")
def manual():
    """The classes of the manual's page, made from its own code."""
    page = (Path(__file__).parents[2] / "doc" / "plugins.rst").read_text(encoding="utf-8")
    names = {"__name__": __name__}
    for block in re.findall(r"code-block:: python\n((?:\n|   .*\n)+)", page):
        exec(textwrap.dedent(block), names)
    return names


@pytest.fixture(scope="module")
def raw():
    data = np.random.default_rng(0).normal(0, 1e-5, (3, 20_000))
    data[1, 5000] = 2e-4
    return mne.io.RawArray(data, mne.create_info(["A1", "A2", "A3"], 1000, "seeg"), verbose=False)


@pytest.mark.parametrize("n_runs", [1, 2])
def test_a_plug_ins_tests_are_shown_where_it_is_not_installed(manual, raw, tmp_path, n_runs):
    runs = [raw, raw.copy().apply_function(np.negative)][:n_runs]
    mne_ripples.find_ripples(runs, method=manual["LoudEnough"]()).save(tmp_path / "a-ripples.h5")
    found = mne_ripples.read_ripples(tmp_path / "a-ripples.h5")
    assert found.method not in mne_ripples.detectors.list_methods()
    assert found.events["rejected"].tolist() == ["", "quiet"] * n_runs
    for event, passed in enumerate([True, False]):
        shown = f"{found.events['snr'][event]:.3g} (needs ≥ 6)"
        assert outcomes(found, event)[0] == ("Louder than the noise", shown, passed)
    assert meanings(found)["quiet"] == "It is no larger than noise often gets."
    if n_runs == 1:
        texts = [text.get_text() for text in found.plot_event(raw, 1, show=False).axes[-1].texts]
        assert "✗ Louder than the noise" in texts


@pytest.mark.parametrize("method", ["loudest", "scan"])
def test_a_reason_that_nobody_describes_is_shown_by_name(manual, raw, method):
    plain = manual["Loudest"]()
    assert isinstance(plain, Detector) and not inputs_of(plain)
    found = dataclasses.replace(mne_ripples.find_ripples(raw, method=plain), method=method)
    assert not found.details
    found.events.loc[1, "rejected"] = "too odd"
    assert outcomes(found, 1)[-1] == ("Not “too odd”", "", False)
    assert meanings(found)["too odd"] == "It failed the test “Not “too odd””."


def test_inputs(manual):
    wanted = {"foley": {"atlas"}, "tamilia": {"electrodes", "spikes"}}
    for method in mne_ripples.detectors.list_methods():
        assert inputs_of(method) == wanted.get(method, set())
    assert inputs_of(type("Own", (manual["Loudest"],), {"inputs": ("spikes",)})()) == {"spikes"}


def test_a_faulty_description_is_refused(manual, raw):
    with pytest.raises(ValueError, match="Pass a limit"):
        Criterion("quiet", "Loud", column="snr", sign="=", limit=3)
    lone = type("Lone", (manual["Loudest"],), {"criteria": Criterion("quiet", "Loud")})
    with pytest.raises(TypeError, match="Put a comma"):
        mne_ripples.find_ripples(raw, method=lone())
