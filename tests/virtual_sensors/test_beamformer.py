import mne
import numpy as np
import pytest

from mne_ripples.simulation import simulate_patient
from mne_ripples.virtual_sensors import apply_virtual_sensors, make_virtual_sensors


@pytest.fixture(scope="module")
def small():
    return simulate_patient(duration=20.0, snr=20, spacing=15.0, artifacts=False)


@pytest.mark.parametrize("fixed", [False, True])
def test_traces_match_mnes_lcmv(small, fixed):
    raw, fwd = small.raw, small.fwd
    # MNE's rank reduction and ours agree exactly where the radial field is zero.
    sphere = mne.make_sphere_model((0, 0.015, 0.045), None)
    positions = dict(
        rr=fwd["source_rr"][::20], nn=np.tile([0.6, 0.8, 0], (len(fwd["source_rr"][::20]), 1))
    )
    fwd = mne.make_forward_solution(
        raw.info, None, mne.setup_volume_source_space(pos=positions), sphere
    )
    if fixed:
        fwd = mne.convert_forward_solution(fwd, force_fixed=True)
    noise = mne.make_ad_hoc_cov(raw.info)
    butterworth = dict(order=4, ftype="butter")
    high = raw.copy().filter(80, None, method="iir", iir_params=butterworth).get_data()
    cov = mne.Covariance(np.cov(high), raw.ch_names, [], [], raw.n_times)
    options = {} if fixed else dict(pick_ori="max-power", reduce_rank=True)
    lcmv = mne.beamformer.make_lcmv(
        raw.info, fwd, cov, 0.0, noise, weight_norm="unit-noise-gain", **options
    )
    theirs = mne.beamformer.apply_lcmv_raw(raw, lcmv).data
    sensors = make_virtual_sensors(raw, fwd, noise_cov=noise, reg=0.0)
    ours = apply_virtual_sensors(raw, sensors).get_data()
    ours *= np.sign(np.sum(ours * theirs, axis=1, keepdims=True))
    assert np.median(np.linalg.norm(ours - theirs, axis=1) / np.linalg.norm(theirs, axis=1)) < 0.05


def test_noise_reads_one_and_moments_give_amperes(small):
    sensors = make_virtual_sensors(small.raw, small.fwd)
    first = apply_virtual_sensors(small.raw, sensors, stop=10_000)
    np.testing.assert_allclose(first.get_data().std(axis=1), 1, rtol=1e-3)
    gain = small.fwd["sol"]["data"].reshape(306, -1, 3)
    # A filter passes its own dipole with unit gain, and no orientation with much more.
    response = np.linalg.norm(np.einsum("sc,csk->sk", sensors.weights, gain), axis=1)
    assert np.median(response * sensors.moments) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("dated", [True, False])
def test_chosen_traces_keep_times_and_annotations(small, dated):
    raw = small.raw.copy().crop(2).set_meas_date(1e9 if dated else None)
    raw.set_annotations(mne.Annotations([1.0, 5.0], 0.1, ["early", "spike"]))
    sensors = make_virtual_sensors(raw, small.fwd)
    traces = apply_virtual_sensors(raw, sensors, picks=["VS0007", "VS0002"], start=4000, stop=6000)
    assert traces.ch_names == ["VS0007", "VS0002"]
    np.testing.assert_allclose(
        traces.get_data(), sensors.weights[[7, 2]] @ raw.get_data()[:, 4000:6000]
    )
    assert mne.events_from_annotations(traces)[0][:, 0].tolist() == [raw.first_samp + 5000]
    with pytest.raises(ValueError, match="no virtual sensor VS9999"):
        apply_virtual_sensors(raw, sensors, picks="VS9999")
    raw.info["bads"] = [raw.ch_names[4]]
    with pytest.raises(ValueError, match="Make them again"):
        apply_virtual_sensors(raw, sensors, picks=0)
