from dataclasses import dataclass

import mne
import numpy as np
import pytest
from scipy import signal

from mne_ripples import xsss

ORIGIN = (0.0, 0.0, 0.04)
SFREQ = 600.0


@dataclass
class Room:
    """A Neuromag array in which every signal is known."""

    info: mne.Info
    sigma: np.ndarray  # sensor noise, (306, 1)
    brain: np.ndarray  # fields of brain dipoles, each of unit length in noise units
    origin = ORIGIN

    def fields(self, points, dev_head_t=None):
        """Return the SI fields of dipoles along x + y."""
        info = self.info.copy()
        if dev_head_t is not None:
            info["dev_head_t"] = mne.Transform("meg", "head", dev_head_t)
        points = np.atleast_2d(points)
        normals = np.tile([0.0, 0.0, 1.0], (len(points), 1))
        src = mne.setup_volume_source_space(pos={"rr": points, "nn": normals})
        fwd = mne.make_forward_solution(info, None, src, mne.make_sphere_model(ORIGIN, None))
        return fwd["sol"]["data"].reshape(306, -1, 3)[..., :2].sum(axis=2).astype(float)

    def magnet(self, point):
        """Return the field of a magnetic dipole, of unit length in noise units."""
        point = mne.transforms.apply_trans(np.linalg.inv(self.info["dev_head_t"]["trans"]), point)
        locs = np.array([ch["loc"] for ch in self.info["chs"]])

        def flux(shift):
            r = locs[:, :3] + shift * locs[:, 3:6] - point
            d = np.linalg.norm(r, axis=1, keepdims=True)
            return np.sum((3 * r * r.sum(1, keepdims=True) / d**5 - 1 / d**3) * locs[:, 9:], axis=1)

        gradient = (flux(0.0084) - flux(-0.0084)) / 0.0168
        return self.unit(np.where(self.sigma[:, 0] < 1e-13, flux(0), gradient)[:, None])

    def unit(self, fields):
        return fields / np.linalg.norm(fields / self.sigma, axis=0)

    def data(self, duration, seed=0):
        """Return white sensor noise and a brain whose power falls with frequency."""
        rng, n_times = np.random.default_rng(seed), round(duration * SFREQ)
        sources = signal.lfilter([1], [1, -0.9], rng.normal(size=(self.brain.shape[1], n_times)))
        return self.sigma * rng.normal(size=(306, n_times)) + self.brain @ sources

    def raw(self, data, first_samp=0):
        return mne.io.RawArray(data, self.info.copy(), first_samp)

    def error(self, actual, expected):
        """Return the relative error, with the sensors weighted by their noise."""
        norm = np.linalg.norm
        return norm((actual - expected) / self.sigma) / norm(expected / self.sigma)


@pytest.fixture(scope="session")
def room():
    canonical = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.create_info(canonical.ch_names, SFREQ, canonical.get_channel_types())
    for ch, model in zip(info["chs"], canonical["chs"], strict=True):
        ch.update(loc=model["loc"], coil_type=model["coil_type"], cal=model["cal"])
    info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(0, -0.01, 0.045))
    sigma = np.where(np.array(info.get_channel_types()) == "mag", 7e-14, 5e-12)[:, None]
    room = Room(info, sigma, None)
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(100, 3))
    directions[:, 2] = np.abs(directions[:, 2])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    room.brain = room.unit(room.fields(ORIGIN + directions * rng.uniform(0.04, 0.07, (100, 1))))
    return room


@pytest.fixture(scope="session")
def clean(room):
    return xsss(room.raw(room.data(4), first_samp=500), origin=ORIGIN)


@pytest.fixture(scope="session")
def sss_path(data_path):
    return data_path / "mne-testing-data/SSS"


@pytest.fixture(scope="session")
def empty_room(sss_path):
    return mne.io.read_raw_fif(sss_path / "test_move_anon_erm_raw.fif", allow_maxshield="yes")
