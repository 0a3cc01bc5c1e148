import mne
import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

from mne_ripples.analysis import apply_wmem
from mne_ripples.analysis._sources._mem import Mesh, estimate_sources
from mne_ripples.analysis._sources._wmem import _adjacency, strongest_box
from mne_ripples.preprocessing import Recording


def _burst(frequency, sfreq):
    times = np.arange(round(0.08 * sfreq)) / sfreq
    return np.hanning(len(times)) * np.sin(2 * np.pi * frequency * times)


@pytest.mark.parametrize(
    "sfreq, frequency", [(600, 110), (678.19, 60), (1000, 200), (2400, 120), (2000, 400)]
)
@pytest.mark.parametrize("start", [0.1, 1.5])
def test_the_strongest_box_holds_the_field(sfreq, frequency, start):
    rng = np.random.default_rng(0)
    field, wave, first = rng.normal(size=12), _burst(frequency, sfreq), round(start * sfreq)
    times = np.arange(round(3 * sfreq)) / sfreq
    data = rng.normal(size=(12, len(times))) + 1e3 + 50 * np.sin(2 * np.pi * 3 * times)
    data[:, first : first + len(wave)] += 40 * np.outer(field, wave)
    recording = Recording(mne.io.RawArray(1e-6 * data, mne.create_info(12, sfreq, "eeg")))
    box, weights = strongest_box(recording, first, len(wave), frequency)
    assert abs(np.corrcoef(box * recording.scale, field)[0, 1]) > 0.99
    # White noise keeps its density: the transform is orthogonal.
    rate = 640 if frequency < 320 else 1280
    noise = np.median(recording.scale / weights)
    assert noise == pytest.approx(1e-6 * np.sqrt(rate / sfreq), rel=0.15)


def test_patches_are_found_more_compactly_than_by_minimum_norm(cortex):
    fixed = mne.convert_forward_solution(cortex, force_fixed=True).pick_channels(
        [cortex.ch_names[i] for i in mne.pick_types(cortex["info"], meg="grad")]
    )
    gain, points = fixed["sol"]["data"].astype(float), fixed["source_rr"]
    edges, rng = _adjacency(fixed["src"]), np.random.default_rng(0)
    assert ((edges != 0) != (mne.spatial_src_adjacency(fixed["src"]) != 0)).nnz in (0, len(points))
    mesh, gram, strength = Mesh.from_adjacency(edges), gain @ gain.T, np.linalg.norm(gain, axis=0)
    errors = []
    for k, center in enumerate(rng.choice(np.flatnonzero(strength > np.median(strength)), 9)):
        patch = dijkstra(edges, indices=center, unweighted=True, limit=5) <= 1 + k % 3
        field = gain[:, patch].sum(1)
        data = 15 * field / np.linalg.norm(field) + rng.normal(size=len(field))
        plain = gain.T @ np.linalg.solve(gram + np.trace(gram) / 15**2 * np.eye(len(gram)), data)
        found = estimate_sources(gain, data, mesh)
        away = np.linalg.norm(points[:, None] - points[patch], axis=2).min(1)
        assert np.average(away, weights=found**2) < np.average(away, weights=plain**2)
        errors.append(np.linalg.norm(points[np.abs(found).argmax()] - points[center]))
    assert np.median(errors) < 0.01


@pytest.fixture(scope="module")
def case(patient, cortex, planted):
    """Two ripples from a patch on the right, and a far stronger one from the left."""
    fixed = mne.convert_forward_solution(cortex, surf_ori=True, force_fixed=True)
    gain, points = fixed["sol"]["data"], fixed["source_rr"]
    strength = np.linalg.norm(gain, axis=0)
    raw = patient.raw.copy().crop(0, 5)
    noise = np.diff(raw.get_data()).std(1)
    data = noise[:, None] * np.random.default_rng(0).normal(size=(len(noise), raw.n_times))
    centers = [np.argmax(strength * (side * points[:, 0] > 0.03)) for side in (1, 1, -1)]
    for event, (center, size) in enumerate(zip(centers, (5, 5, 100), strict=True)):
        field = gain[:, np.linalg.norm(points - points[center], axis=1) < 0.006].sum(1)
        data[:, 1000 * (event + 1) :][:, :80] += np.outer(
            size * field / np.abs(field / noise).max(), _burst(120, 1000)
        )
    raw = mne.io.RawArray(data, raw.info)
    rows = [(event, 0, 1000 * (event + 1), 80) for event in range(3)]
    return planted(points[:1], rows, raw=raw), raw, points, points[centers]


def test_maps_are_scaled_and_averaged(case, cortex):
    ripples, raw, points, centers = case
    stc = apply_wmem(ripples, raw, cortex)
    assert isinstance(stc, mne.SourceEstimate) and stc.subject == cortex["src"][0]["subject_his_id"]
    assert not mne.forward.is_fixed_orient(cortex)
    values = stc.data[:, 0]
    assert np.linalg.norm(points[values.argmax()] - centers[0]) < 0.01
    assert stc.rh_data.max() == pytest.approx(2 / 3, abs=0.1)
    assert stc.lh_data.max() == pytest.approx(1 / 3, abs=0.02)
    shown = points[values > 0.3 * values.max()]
    away = np.linalg.norm(shown[:, None] - centers, axis=2).min(1)
    # wMEM lights whole parcels, four mesh edges in radius, so the rim of the map is ragged: one
    # source of 77 lies at 26 mm. The rim alone may pass 25 mm.
    assert np.quantile(away, 0.98) < 0.025 and away.max() < 0.03
    assert len(shown) < 0.02 * len(points)


def test_verdicts_and_bad_input(case, cortex, patient):
    ripples, raw, points, centers = case
    ripples = ripples.copy()
    for event in (0, 1):
        ripples.set_verdict(event, False)
    with pytest.warns(RuntimeWarning, match="no ripple to image"):  # none is confirmed yet
        assert not apply_wmem(ripples, raw, cortex).data.any()
    ripples.set_verdict(2, True)
    stc = apply_wmem(ripples, raw, cortex)
    assert stc.data.max() == 1 and np.linalg.norm(points[stc.data.argmax()] - centers[2]) < 0.01
    with pytest.raises(ValueError, match="Event 0 is not an accepted"):
        apply_wmem(ripples, raw, cortex, events=[0])
    with pytest.warns(RuntimeWarning, match="no ripple to image"):
        assert not apply_wmem(ripples, raw, cortex, events=[]).data.any()
    with pytest.raises(ValueError, match="setup_source_space"):
        apply_wmem(ripples, raw, patient.fwd)
    with pytest.raises(ValueError, match="does not belong"):
        apply_wmem(ripples, patient.raw, cortex)
