from dataclasses import dataclass
from typing import ClassVar

import mne
import numpy as np
import pandas as pd
import pytest

import mne_ripples
from mne_ripples.detectors import Findings
from mne_ripples.virtual_sensors._beamformer import beamform


def planted_result(patient, *, virtual=True, n_rejected=2):
    """Make a result of the planted ripples, so that no test here depends on a detector."""

    @dataclass(frozen=True, kw_only=True)
    class Planted:
        name: ClassVar[str] = "planted"
        band: tuple = (80.0, 250.0)

        def find(self, recording):
            sensors = beamform(recording, recording.covariance(self.band)) if virtual else None
            names = np.array(sensors.names if virtual else recording.ch_names)
            positions = sensors.positions if virtual else recording.ch_positions
            truth = patient.ripples
            offsets = truth[["x", "y", "z"]].to_numpy()[:, None] - positions
            nearest = np.argsort(np.linalg.norm(offsets, axis=2))[:, :4]
            events = truth[["frequency", "snr", "amplitude"]].assign(
                sample=truth["onset"] * recording.sfreq,
                n_samples=truth["duration"] * recording.sfreq,
                sensor=names[nearest[:, 0]],
                rejected="",
            )
            detections = pd.concat(
                events.assign(event=events.index, sensor=names[rank], snr=8.0 - i)
                for i, rank in enumerate(nearest.T)
            )
            rivals = events[:n_rejected].assign(rejected="muscle", sensor=names[0])
            rivals["sample"] += 0.4 * recording.sfreq
            events = pd.concat([events, rivals], ignore_index=True)
            return Findings(events, detections, self.band, virtual_sensors=sensors)

    return mne_ripples.find_ripples(patient.raw, patient.fwd if virtual else None, method=Planted())


@pytest.fixture(scope="session")
def _planted(patient):
    return planted_result(patient)


@pytest.fixture
def result(_planted):
    return _planted.copy()


@pytest.fixture(scope="session")
def implanted():
    """Two runs of depth electrodes, each with its result."""
    patients = [
        mne_ripples.simulation.simulate_patient(system="ieeg", duration=duration, snr=8)
        for duration in (20.0, 16.0)
    ]
    return [(patient.raw, planted_result(patient, virtual=False)) for patient in patients]


class User:
    """Works a review window with the keyboard and the mouse alone."""

    def __init__(self, window):
        from qtpy.QtCore import Qt
        from qtpy.QtTest import QTest

        self.window, self.test, self.qt = window, QTest, Qt
        self.review = window.ripple_review
        self.panel, self.table = self.review.panel, self.review.list.table
        assert QTest.qWaitForWindowActive(window, 20_000)
        self.wait()

    def wait(self):
        for _ in range(3):
            self.test.qWait(6)

    def press(self, keys):
        from qtpy.QtWidgets import QApplication

        for key in keys:
            key = self.qt.Key.Key_Backspace if key == "<" else key
            self.test.keyClick(QApplication.focusWidget(), key)
            self.wait()

    def click(self, widget, point=None, button="LeftButton", modifier="NoModifier"):
        point = widget.rect().center() if point is None else point
        button, modifier = self.qt.MouseButton[button], self.qt.KeyboardModifier[modifier]
        self.test.mouseMove(widget, point)
        self.wait()
        self.test.mouseClick(widget, button, modifier, point)
        self.wait()

    def point(self, time, row=0.5):
        from qtpy.QtCore import QPointF

        state = self.window.mne
        return state.view.mapFromScene(state.viewbox.mapViewToScene(QPointF(time, row)))

    def click_at(self, time, row=None, **options):
        row = self.window.mne.ch_start + 0.3 if row is None else row
        self.click(self.window.mne.view.viewport(), self.point(time, row), **options)

    def drag(self, start, stop):
        view, left = self.window.mne.view.viewport(), self.qt.MouseButton.LeftButton
        points = [
            self.point(t, self.window.mne.ch_start + 0.3) for t in np.linspace(start, stop, 3)
        ]
        self.test.mouseMove(view, points[0])
        self.wait()
        self.test.mousePress(view, left, pos=points[0])
        for point in points[1:]:
            self.wait()
            self.test.mouseMove(view, point)
        self.test.mouseRelease(view, left, pos=points[-1])
        self.wait()

    @property
    def event(self):
        return self.review.session.current.event

    @property
    def middle(self):
        event = self.review.ripples.events.loc[self.event]
        return event["onset"] + event["duration"] / 2

    def marks(self):
        """Return what is drawn, having checked that it is what the Raw's annotations hold."""
        raw = self.window.mne.inst
        drawn = sorted((round(r.getRegion()[0], 5), r.description) for r in self.window.mne.regions)
        held = [(round(a["onset"] - raw.first_time, 5), a["description"]) for a in raw.annotations]
        assert drawn == sorted(held)
        return dict(drawn)


@pytest.fixture
def open_review(display, request, tmp_path, monkeypatch):
    # The browser saves its settings when it closes.
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    request.getfixturevalue("qtbot")  # fails the test on an exception inside Qt's event loop
    users = []

    def open_review(*args, **kwargs):
        users.append(User(mne_ripples.review(*args, block=False, **kwargs)))
        return users[-1]

    with mne.viz.use_browser_backend("qt"):
        yield open_review
    for user in users:
        if user.review.browser.is_open:
            user.window.close()
