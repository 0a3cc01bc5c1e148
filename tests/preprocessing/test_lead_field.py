"""What a dipole gives after a montage or ICA is what the lead field says it gives."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_ripples
from mne_ripples.anatomy import make_forward
from mne_ripples.preprocessing import Recording
from mne_ripples.preprocessing._head_movement import measure_movement
from mne_ripples.preprocessing._lead_field import scalp_points
from mne_ripples.preprocessing._montage import place_second_leads, set_standard_montage

CHAINS = ["Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fp2 F8 T8 P8 O2", "Fp2 F4 C4 P4 O2", "Fz Cz Pz"]
PAIRS = [pair for chain in CHAINS for pair in zip(chain.split(), chain.split()[1:], strict=False)]
SPHERE = mne.make_sphere_model((0, 0, 0.04), 0.095, verbose=False)
SAMPLE, MOMENT = 12_500, 1e-4  # a dipole's field stands far above the noise in this one sample


def forward(info, model=SPHERE):
    places = {"rr": np.array([[0.03, 0.02, 0.08]]), "nn": np.array([[0, 0, 1.0]])}
    src = mne.setup_volume_source_space(pos=places, verbose=False)
    return mne.make_forward_solution(info, None, src, model, verbose="error")


@pytest.fixture(scope="module")
def scalp():
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, 1000, "eeg").set_montage(montage)
    fwd, rng = forward(info), np.random.default_rng(0)
    data = 1e-6 * (
        rng.laplace(size=(32, 20_000)) + rng.normal(size=(32, 4)) @ rng.laplace(size=(4, 20_000))
    )
    quiet = mne.io.RawArray(data.copy(), info, verbose=False)
    data[:, SAMPLE] = MOMENT * fwd["sol"]["data"][:, 0]
    return mne.io.RawArray(data, info, verbose=False), fwd, quiet


def misfit(raw, fwd, **options):
    recording = Recording(raw, fwd, **options)
    seen = recording.read(SAMPLE, SAMPLE + 1)[:, 0]
    return np.linalg.norm(seen - MOMENT * recording.lead_field.gain[:, 0, 0]) / np.linalg.norm(seen)


def paired(raw, pairs):
    names = [f"EEG {a}-{b}" for a, b in pairs]
    anodes, cathodes = map(list, zip(*pairs, strict=True))
    return mne.set_bipolar_reference(raw, anodes, cathodes, names, verbose=False).pick(names)


def test_bipolar_scalp_eeg(scalp):
    raw, fwd, _ = scalp
    pairs = paired(raw, PAIRS)
    assert misfit(pairs, fwd) < 1e-4
    # MNE's forward for the pairs holds their first leads alone, and so lacks Pz.
    with pytest.warns(RuntimeWarning, match="lacks them: EEG Cz-Pz"):
        assert misfit(pairs, forward(pairs.info)) < 1e-4
    pairs.set_montage(None)
    assert set_standard_montage(pairs, "biosemi32", pairs.ch_names) == []
    assert misfit(pairs, forward(pairs.info)) < 1e-4


def test_the_ends_of_the_chains_are_found_among_the_digitised_points(scalp):
    raw, fwd, _ = scalp
    info = paired(raw, PAIRS).info
    place_second_leads(info)
    rows, whole = np.array([[*map(raw.ch_names.index, pair)] for pair in PAIRS]), fwd["sol"]["data"]
    assert_allclose(forward(info)["sol"]["data"], whole[rows[:, 0]] - whole[rows[:, 1]], atol=1e-3)


def test_each_side_to_an_ear_that_has_no_position(scalp):
    raw, fwd, _ = scalp
    names = [name for name in raw.ch_names if name not in ("T7", "T8")]
    ears = paired(raw, [(name, "T7" if name[-1] in "13579" else "T8") for name in names])
    assert misfit(ears, mne.pick_channels_forward(fwd, names, verbose=False)) < 1e-4


def test_ica(scalp):
    raw, fwd, quiet = scalp
    ica = mne.preprocessing.ICA(8, method="infomax", random_state=0, max_iter=5, verbose="error")
    ica.fit(quiet, decim=10, verbose="error")
    clean = ica.apply(raw.copy(), exclude=[0, 3], verbose="error")
    with pytest.warns(RuntimeWarning, match="rank 30, where 31 is expected"):
        assert misfit(clean, fwd) > 0.01
    assert misfit(clean, fwd, ica=ica) < 1e-3
    ica.exclude = [0, 3]
    clean.set_eeg_reference(verbose=False).drop_channels("Cz")
    assert misfit(clean, fwd, ica=ica) < 1e-3


def make_meg(info, seconds=3):
    noise = np.random.default_rng(0).normal(
        0, 1e-13, (info["nchan"], round(seconds * info["sfreq"]))
    )
    return mne.io.RawArray(noise, info, verbose=False)


@pytest.fixture(scope="module")
def ctf(data_path):
    path = data_path / "mne-testing-data/CTF/testdata_ctf_short_discontinuous.ds_raw.fif"
    return mne.io.read_info(path, verbose="error")


def test_an_unknown_head_position_or_compensation_is_not_guessed(ctf):
    raw = make_meg(ctf).pick(["mag", "ref_meg"])
    bare = raw.copy().apply_gradient_compensation(3, verbose=False).pick("mag")
    with pytest.raises(ValueError, match="grade 3 without its reference channels"):
        make_forward(bare.info)
    with pytest.raises(ValueError, match="2 mm has too many sources"):
        make_forward(raw.info, spacing=2)
    raw.info["dev_head_t"] = mne.Transform("meg", "head")
    with pytest.raises(ValueError, match="no head position"):
        make_forward(raw.info)
    with pytest.warns(RuntimeWarning, match="no head position"):
        Recording(raw, forward(raw.info, mne.make_sphere_model(head_radius=None, verbose=False)))


def test_contacts_are_no_scalp(scalp):
    places = {ch["ch_name"]: ch["loc"][:3] for ch in scalp[0].info["chs"]}
    places |= {f"LH{i}": [-0.02 - 0.0035 * i, 0, 0.02] for i in range(8)}
    info = mne.create_info(list(places), 1000, ["eeg"] * 32 + ["seeg"] * 8)
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    for kept in (info, mne.pick_info(info, range(32))):
        assert_allclose(scalp_points(kept), scalp_points(scalp[0].info), atol=1e-7)


def test_movement_from_ctf_coils_is_kept_with_the_run(ctf, tmp_path):
    meg = make_meg(ctf).pick("mag").pick(range(4))
    names = [f"HLC00{coil}{axis}-4408" for coil in "123" for axis in "123"]
    coils = np.tile([0.07, 0.07, -0.25, -0.05, 0.05, -0.25, 0.05, -0.05, -0.25], (3600, 1)).T
    coils[1, 1800:] += 0.007
    info = mne.create_info(names, 1200, "misc")
    assert measure_movement(meg) is None
    meg.add_channels([mne.io.RawArray(coils, info, verbose=False)], force_update_info=True)
    with pytest.warns(RuntimeWarning) as told:
        mne_ripples.find_ripples(meg).save(tmp_path / "x.h5")
    assert any("moved by up to 7.0 mm" in str(warning.message) for warning in told)
    run = mne_ripples.read_ripples(tmp_path / "x.h5").runs[0]
    assert run.head_movement == pytest.approx(0.007) and not run.movement_compensated


def test_movement_from_chpi(data_path):
    path = data_path / "mne-testing-data/SSS/sample_audvis_trunc_raw_sss.fif"
    info = mne.io.read_info(path, verbose="error")
    info = mne.pick_info(info, mne.pick_types(info, meg="mag", exclude=()), verbose="error")
    with info._unlock():
        info.update(sfreq=1000.0, lowpass=330.0, proc_history=[], projs=[], bads=[], line_freq=60)
        for coil, freq in zip(info["hpi_meas"][0]["hpi_coils"], (283, 293, 307, 314), strict=True):
            coil["coil_freq"] = freq
    raw, seat = make_meg(info, 2), info["dev_head_t"]["trans"]
    assert measure_movement(raw) is None  # the coils are off
    positions = np.zeros((2, 10))
    positions[:, 0] = 0, 1
    positions[:, 1:7] = np.r_[mne.transforms.rot_to_quat(seat[:3, :3]), seat[:3, 3]]
    positions[1, 4] += 0.008
    mne.simulation.add_chpi(raw, positions, interp="zero", verbose="error")
    found = measure_movement(raw)
    assert_allclose(found.distances, 0.008 * (found.times >= 1), atol=5e-4)
    assert found.source == "cHPI" and found.largest > 0.007
