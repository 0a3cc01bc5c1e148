import mne
import numpy as np
import pytest

from mne_ripples.analysis import apply_wmem
from mne_ripples.analysis._wmem import strongest_box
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


@pytest.fixture(scope="module")
def case(patient, cortex, planted):
    """Two ripples from a patch on the right, and a far stronger one from the left."""
    fixed = mne.convert_forward_solution(cortex, surf_ori=True, force_fixed=True)
    gain, points = fixed["sol"]["data"], fixed["source_rr"]
    strength = np.linalg.norm(gain, axis=0)
    raw = patient.raw.copy().crop(0, 5)
    noise = np.diff(raw.get_data()).std(1)
    data = noise[:, None] * np.random.default_rng(0).normal(size=(len(noise), raw.n_times))
    centres = [np.argmax(strength * (side * points[:, 0] > 0.03)) for side in (1, 1, -1)]
    for event, (centre, size) in enumerate(zip(centres, (5, 5, 100), strict=True)):
        field = gain[:, np.linalg.norm(points - points[centre], axis=1) < 0.006].sum(1)
        data[:, 1000 * (event + 1) :][:, :80] += np.outer(
            size * field / np.abs(field / noise).max(), _burst(120, 1000)
        )
    raw = mne.io.RawArray(data, raw.info)
    rows = [(event, 0, 1000 * (event + 1), 80) for event in range(3)]
    return planted(points[:1], rows, raw=raw), raw, points, points[centres]


def test_maps_are_scaled_and_averaged(case, cortex):
    ripples, raw, points, centres = case
    stc = apply_wmem(ripples, raw, cortex)
    assert isinstance(stc, mne.SourceEstimate) and stc.subject == cortex["src"][0]["subject_his_id"]
    assert not mne.forward.is_fixed_orient(cortex)
    values = stc.data[:, 0]
    assert np.linalg.norm(points[values.argmax()] - centres[0]) < 0.01
    assert stc.rh_data.max() == pytest.approx(2 / 3, abs=0.1)
    assert stc.lh_data.max() == pytest.approx(1 / 3, abs=0.02)
    shown = points[values > 0.3 * values.max()]
    assert np.linalg.norm(shown[:, None] - centres, axis=2).min(1).max() < 0.025


def test_verdicts_and_bad_input(case, cortex, patient):
    ripples, raw, points, centres = case
    ripples = ripples.copy()
    for event in (0, 1):
        ripples.set_verdict(event, False)
    stc = apply_wmem(ripples, raw, cortex)
    assert stc.data.max() == 1 and np.linalg.norm(points[stc.data.argmax()] - centres[2]) < 0.01
    with pytest.raises(ValueError, match="Event 0 is not an accepted"):
        apply_wmem(ripples, raw, cortex, events=[0])
    with pytest.warns(RuntimeWarning, match="no ripple to image"):
        assert not apply_wmem(ripples, raw, cortex, events=[]).data.any()
    with pytest.raises(ValueError, match="setup_source_space"):
        apply_wmem(ripples, raw, patient.fwd)
    with pytest.raises(ValueError, match="does not belong"):
        apply_wmem(ripples, patient.raw, cortex)
