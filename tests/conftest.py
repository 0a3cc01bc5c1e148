import os
import sys
from pathlib import Path

if "PYTEST_XDIST_WORKER" in os.environ:  # the workers already fill the cores
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import matplotlib
import mne
import pytest

import mne_ripples

matplotlib.use("agg")
mne.set_log_level("WARNING")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"A skip fails in CI: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def data_path():
    path = os.environ.get("MNE_RIPPLES_DATA")
    if not path or not Path(path).is_dir():
        pytest.skip("Set MNE_RIPPLES_DATA to the folder of outside data (see CONTRIBUTING.md).")
    return Path(path)


@pytest.fixture(scope="session")
def display():
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        pytest.skip("No display. Run the tests under xvfb-run.")


@pytest.fixture(scope="session")
def patient():
    return mne_ripples.simulation.simulate_patient(duration=64.0, snr=(8,), spacing=10.0)


@pytest.fixture(scope="session")
def ripples(patient):
    return mne_ripples.find_ripples(patient.raw, patient.fwd)
