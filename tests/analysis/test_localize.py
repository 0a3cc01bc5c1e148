import mne
import numpy as np
import pytest

import mne_ripples
from mne_ripples.analysis import localize_ripples
from mne_ripples.analysis._foci._dipole_search import explained_power

XYZ = ["x", "y", "z"]


def test_explained_power_matches_a_search_over_orientations():
    rng = np.random.default_rng(0)
    gain, field = rng.normal(size=(3, 20)), rng.normal(size=(20, 2)) @ [[1], [1j]]
    patterns = rng.normal(size=(100_000, 3)) @ gain
    best = np.max(np.abs(patterns @ field)[:, 0] ** 2 / np.sum(patterns**2, axis=1))
    found = explained_power((gain @ gain.T)[None], (gain @ field)[None]).item()
    assert found == pytest.approx(best, rel=1e-3)


@pytest.fixture(scope="module")
def case(patient):
    """Ripples from two places between the grid's points, with MNE's own fields."""
    grid, rng = patient.fwd["source_rr"], np.random.default_rng(0)
    targets = np.array([[0.05, 0.01, 0.06], [-0.035, -0.03, 0.08]])
    nearest = grid[np.linalg.norm(grid[:, None] - targets, axis=2).argmin(0)]
    sources = nearest + [0.002, -0.003, 0.003]
    dipoles = mne.Dipole([0, 1], sources, [1, 1], [[0, 1, 0], [0, 0, 1]], [1, 1])
    fields = mne.make_forward_dipole(dipoles, patient.bem, patient.raw.info)[0]["sol"]["data"]
    noise = np.where(np.array(patient.raw.get_channel_types()) == "mag", 1e-13, 7e-12)
    data = noise[:, None] * rng.normal(size=(306, 12000))
    which = [0, 1, 0, 0, 1, 0, 1]
    wave = np.hanning(80) * np.sin(2 * np.pi * 0.12 * np.arange(80))
    for event, k in enumerate(which):
        size = 20 / np.linalg.norm(fields[:, k] / noise)
        data[:, 1000 * (event + 1) :][:, :80] += size * np.outer(fields[:, k], wave)
    rows = [(event, k, 1000 * (event + 1), 80) for event, k in enumerate(which)]
    return mne.io.RawArray(data, patient.raw.info), nearest, rows, sources, which


def test_positions_leave_the_grid(case, patient, planted):
    raw, nearest, rows, sources, which = case
    ripples = planted(nearest, rows[:-1], raw=raw)
    ripples.add_event(7000, 80)  # with neither a position nor a frequency
    before = ripples.events.copy()
    found = localize_ripples(ripples, raw, patient.fwd)
    single = np.linalg.norm(found.events[XYZ] - sources[which], axis=1)
    joint = np.linalg.norm(found.foci[XYZ] - sources, axis=1)
    assert single.max() < 0.0025 and joint.max() < 0.0012  # the grid's error is 4.7 mm
    assert joint.mean() < single.mean()
    assert found.events["focus"].tolist() == which
    assert found.foci["n_ripples"].tolist() == [4, 3]
    assert ripples.events.equals(before)


def test_the_lead_field_follows_the_data(case, patient, planted):
    raw, nearest, rows, sources, _ = case
    # A projector that takes much of the first source's field would bias an untouched lead field.
    vector = raw.get_data(start=1042, stop=1043)[:, 0] * (np.arange(306) % 2)
    vector *= np.array(raw.get_channel_types()) == "grad"
    data = dict(
        col_names=raw.ch_names, data=vector[None] / np.linalg.norm(vector), nrow=1, ncol=306
    )
    raw = raw.copy().add_proj(mne.Projection(data=data | {"row_names": None})).apply_proj()
    found = localize_ripples(planted(nearest, rows, raw=raw), raw, patient.fwd, events=[0, 2, 3, 5])
    assert np.linalg.norm(found.foci[XYZ] - sources[0]) < 0.0015


def test_runs_are_fitted_together(case, patient, planted):
    raw, nearest, rows, sources, _ = case
    raws = [raw.copy().crop(0, 8), raw]
    runs = [planted(nearest, [row], raw=one) for row, one in zip(rows[:3:2], raws, strict=True)]
    pooled = mne_ripples.concatenate_ripples(runs)
    found = localize_ripples(pooled, raws[::-1], patient.fwd, min_ripples=2)
    assert found.foci["n_ripples"].tolist() == [2]
    assert np.linalg.norm(found.foci[XYZ] - sources[0]) < 0.002
    with pytest.warns(RuntimeWarning, match="1 ripples of other runs"):
        assert localize_ripples(pooled, raw, patient.fwd).foci.empty


def test_nothing_to_fit_and_bad_input(case, patient, planted, cortex):
    raw, nearest, *_ = case
    ripples = planted(nearest, [], raw=raw)
    found = localize_ripples(ripples, raw, patient.fwd)
    assert found.events.empty and found.foci.empty
    with pytest.raises(ValueError, match="fixed orientations"):
        localize_ripples(ripples, raw, mne.convert_forward_solution(cortex, force_fixed=True))
    with pytest.raises(ValueError, match="2 forwards for 1 recordings"):
        localize_ripples(ripples, raw, [patient.fwd] * 2)


def test_runs_digitized_apart_meet_in_the_first_head_frame(case, patient, planted):
    raw, nearest, rows, sources, _ = case
    shift = mne.transforms.translation(0.006)
    moved, fwd = mne.io.RawArray(-raw.get_data(), raw.info), patient.fwd.copy()
    moved.info["dev_head_t"] = mne.Transform("meg", "head", shift @ raw.info["dev_head_t"]["trans"])
    fwd["info"]["dev_head_t"]["trans"] = moved.info["dev_head_t"]["trans"]
    fwd["mri_head_t"]["trans"] = shift @ fwd["mri_head_t"]["trans"]
    fwd["source_rr"] = fwd["source_rr"] + shift[:3, 3]
    first = planted(nearest, rows[:1], raw=raw, fwd=patient.fwd)
    second = planted(nearest + shift[:3, 3], rows[:1], raw=moved, fwd=fwd)
    pooled = mne_ripples.concatenate_ripples([first, second])
    both = localize_ripples(pooled, [raw, moved], [patient.fwd, fwd]).events
    alone = localize_ripples(pooled, moved, fwd, events=[1]).events
    assert np.linalg.norm(np.r_[both[XYZ], alone[XYZ]] - sources[0], axis=1).max() < 0.0025
