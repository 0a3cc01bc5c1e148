import tracemalloc

import mne
import numpy as np
import pytest
from mne.preprocessing import maxwell_filter
from mne.transforms import rot_to_quat, rotation, translation
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from mne_ripples import xsss
from mne_ripples._mne_private.info import unlocked
from mne_ripples.preprocessing.maxwell._coils import seek_coils
from mne_ripples.preprocessing.maxwell._operator import read_maxwell_operator

PLAIN = dict(cross_validate=False, regularize=None, st_duration=None)
FOCUS = [0.055, 0.0, 0.08]
RIPPLE = np.hanning(48) * np.sin(2 * np.pi * 120 * np.arange(48) / 600)


def through(clean, fields):
    return read_maxwell_operator(clean.info).apply(fields, clean.ch_names, clean.ch_names)


def high_pass(data):
    return signal.sosfiltfilt(signal.butter(4, 80, "highpass", fs=600, output="sos"), data)


def agreement(ours, theirs):
    """Return each channel's signal over its difference, as MNE's own tests do."""
    ours, theirs = ours.get_data("meg"), theirs.get_data("meg")
    return np.linalg.norm(theirs, axis=1) / np.linalg.norm(ours - theirs, axis=1)


@pytest.mark.parametrize("name", ["devOrigin", "st1", "st1FineCalCrossTalkRegIn"])
def test_matches_mne_and_maxfilter(empty_room, sss_path, name):
    options = dict(origin=(0, 0.013, -0.006), coord_frame="meg", regularize=None)
    options |= dict(st_duration=1.0 if "st1" in name else None, st_correlation=0.98)
    if "Cal" in name:
        options["regularize"] = "in"
        options["calibration"] = sss_path / "sss_cal_3053.dat"
        options["cross_talk"] = sss_path / "ct_sparse.fif"
    ours = xsss(empty_room, cross_validate=False, **options)
    theirs = maxwell_filter(empty_room, **options)
    assert agreement(ours, theirs).min() > 1e5
    assert mne.compute_rank(ours, "info")["meg"] == mne.compute_rank(theirs, "info")["meg"]
    maxfilter = mne.io.read_raw_fif(sss_path / f"test_move_anon_erm_{name}_raw_sss.fif")
    # MNE and MaxFilter keep different harmonics when they regularize.
    assert np.median(agreement(ours, maxfilter)) > (2 if "Cal" in name else 200)


def test_output_is_a_maxwell_filtered_raw(empty_room, sss_path, tmp_path):
    raw = empty_room.copy().load_data()
    raw.info["bads"] = ["MEG0113", "EEG001"]
    raw.set_annotations(mne.Annotations([0.5], [0.1], ["spike"], extras=[{"by": "x"}]))
    before = raw.copy()
    files = dict(calibration=sss_path / "sss_cal_3053.dat", cross_talk=sss_path / "ct_sparse.fif")
    clean = xsss(raw, **files)
    assert_array_equal(raw.get_data(), before.get_data())
    assert mne.utils.object_diff(raw.info, before.info) == ""
    assert_array_equal(clean.get_data(["eeg", "stim"]), raw.get_data(["eeg", "stim"]))
    clean.save(tmp_path / "a_raw.fif")
    clean = mne.io.read_raw_fif(tmp_path / "a_raw.fif")  # active shielding is dealt with
    assert clean.info["bads"] == ["EEG001"]
    assert_allclose(clean.annotations.onset, raw.annotations.onset)
    assert clean.annotations.extras == [{"by": "x"}]
    assert [proj["desc"] for proj in clean.info["projs"]] == ["Average EEG reference"]
    assert mne.compute_rank(clean, "info")["meg"] == 79
    assert clean.get_data("grad").std() < 0.3 * raw.get_data("grad").std(axis=1).mean()
    with pytest.raises(RuntimeError, match="already been applied"):
        maxwell_filter(clean, coord_frame="meg")
    with pytest.raises(ValueError, match="already been Maxwell-filtered"):
        xsss(clean)


def test_less_noise_than_maxwell_filter(room, clean):
    other = maxwell_filter(room.raw(room.data(4)), origin=room.origin)
    ours, theirs = (np.median(high_pass(x.get_data("grad")).std(axis=1)) for x in (clean, other))
    assert ours < 0.7 * theirs
    assert np.linalg.matrix_rank(clean.get_data() / room.sigma, 1e-6) == 79


def test_ripples_keep_their_shape_at_buffer_joins_and_under_interference(room):
    data, rng = room.data(8), np.random.default_rng(1)
    source = 300 * room.unit(room.fields(FOCUS))
    times = np.arange(data.shape[1]) / 600
    implant = room.magnet([0.02, 0.07, -0.05]) * 1e4 * signal.square(7 * times)
    uniform = np.array([ch["loc"][11] for ch in room.info["chs"]])[:, None] * (room.sigma < 1e-13)
    mains = 1e-11 * uniform * np.sin(2 * np.pi * 150 * times)
    data += implant + mains + 1e3 * room.sigma * rng.normal(size=(306, 1))
    starts = [0, 1176, 1800, 2400, 3552, 4752]  # the buffers meet every 1200 samples
    for start in starts:
        data[:, start : start + 48] += source * RIPPLE
    clean = xsss(room.raw(data), origin=room.origin, st_duration=4.0)
    out, field = high_pass(clean.get_data()), through(clean, source) / room.sigma
    for start in starts:
        course = np.linalg.pinv(field) @ (out[:, start : start + 48] / room.sigma)
        assert_allclose(course[0], high_pass(RIPPLE), atol=0.05)
        out[:, max(start - 5, 0) : start + 53] = 0
    # tSSS subtracts the implant's waveform as the residual shows it, with the residual's noise.
    # So along the implant's field, 8000 noise SDs become Gaussian noise with an SD of 18, whose
    # peak here is 67: no one bound, such as 25, fits both that axis and the others.
    axis = np.linalg.qr(through(clean, implant[:, :1]) / room.sigma)[0]
    left = axis.T @ (out / room.sigma)
    assert np.abs(left).max() < 100
    # What is left must be noise, and not the implant: chance gives a correlation near 0.02.
    assert abs(np.corrcoef(left[0], high_pass(signal.square(7 * times)))[0, 1]) < 0.06
    # Elsewhere there is no echo or step: data with no interference peak at 15.
    assert np.linalg.norm(out / room.sigma - axis @ left, axis=0).max() < 20


def test_strong_spikes_are_not_taken_for_interference(room):
    data, source = room.data(4), room.unit(room.fields([0.05, 0.0, 0.085]))
    course = np.zeros(data.shape[1])
    for start in range(200, 2200, 400):
        course[start : start + 48] = 3000 * np.hanning(48) + 300 * RIPPLE
    raw = room.raw(data + source * course)
    tsss = maxwell_filter(raw, origin=room.origin, st_duration=4.0, st_correlation=0.9)
    assert room.error(tsss.get_data(), source * course) > 0.9  # plain tSSS removes them
    clean = xsss(raw, origin=room.origin)
    assert room.error(clean.get_data(), through(clean, source) * (course - course.mean())) < 0.1


def test_a_jump_is_repaired_and_not_printed_on_other_channels(room, clean):
    data = room.data(4)
    data[77, 1000:] += 1e4 * room.sigma[77]
    out = xsss(room.raw(data), origin=room.origin, bads=[]).get_data()
    assert room.error(out, clean.get_data()) < 0.1


def test_coils_are_subtracted_if_they_run(room):
    data, freqs = room.data(3), [143.0, 203.0, 263.0]
    times = np.arange(data.shape[1]) / 600
    coils = room.unit(room.fields([[0.03, 0, 0.08], [0, 0.04, 0.08]]))
    waves = 3e3 * np.sin(2 * np.pi * np.outer(freqs[:2], times)) * (1 + 0.05 * times)
    raw = room.raw(data + coils @ waves)
    given = xsss(raw, origin=room.origin, coil_freqs=freqs[:2], **PLAIN).get_data()
    assert room.error(given, xsss(room.raw(data), origin=room.origin, **PLAIN).get_data()) < 0.2
    with unlocked(raw.info):
        raw.info["hpi_meas"] = [{"hpi_coils": [{"coil_freq": f} for f in [*freqs, 314.0]]}]
    assert_array_equal(xsss(raw, origin=room.origin, **PLAIN).get_data(), given)


def test_unrecorded_coils_are_found_above_the_band():
    times, rng = np.arange(2000) / 1000, np.random.default_rng(0)
    waves = np.sin(2 * np.pi * np.outer([143, 293.2, 300, 307, 314, 360], times))
    data = rng.normal(size=(50, 2000)) + 5 * rng.normal(size=(50, 6)) @ waves
    assert_allclose(seek_coils(data, 1000, 250), [293.2, 307, 314], atol=0.03)
    assert not len(seek_coils(rng.normal(size=(50, 300)), 1000, 250))


def test_bad_spans_skips_and_dead_stretches_do_not_reach_good_data(room):
    def run(spoil):
        data = room.data(8)
        if spoil:
            data[:, 600:900] *= 1e5
            data[3, 700], data[4, 710] = np.nan, np.inf
            data[:, 2400:2700], data[9] = 0, np.nan
        data[:, 4000:4100] = np.nan
        raw = room.raw(data, first_samp=300)
        raw.info["bads"] = [] if spoil else [raw.ch_names[9]]
        texts = ["BAD_move", "bad", "BAD_ACQ_SKIP"]
        raw.set_annotations(mne.Annotations([1, 1.2, 4], [0.4, 0.3, 0.5], texts))
        with pytest.warns(RuntimeWarning, match="annotated BAD_xsss"):
            return xsss(raw, origin=room.origin, coil_freqs=[293])

    spoilt, reference = run(True), run(False)
    assert np.isfinite(spoilt.get_data()).all()
    assert_allclose(spoilt.annotations.onset, [1.5, 1.7, 4.5, 0.5 + 4000 / 600], atol=0.06)
    good = [raw.get_data(reject_by_annotation="omit") for raw in (spoilt, reference)]
    assert good[0].shape[1] > 4000
    assert room.error(*good) < 1e-6


def test_movement_is_compensated(room):
    home = room.info["dev_head_t"]["trans"]
    away = translation(0.008, 0.005, 0.004) @ rotation(z=0.1) @ home
    course = 1500 * np.sin(np.arange(2400))
    size = np.linalg.norm(room.fields(FOCUS) / room.sigma)
    fields = [room.fields(FOCUS, at) / size for at in (home, away)]
    data = room.data(4) + np.repeat(np.hstack(fields), 1200, axis=1) * course
    head_pos = [
        [1 + time, *rot_to_quat(at[:3, :3]), *at[:3, 3], 1, 0, 0]
        for time, at in [(0, home), (1.9, home), (2, away)]
    ]
    raw, late = room.raw(data, first_samp=600), slice(1200, None)
    for positions, low, high in [(np.array(head_pos), 0, 0.06), (None, 0.2, 2)]:
        clean = xsss(raw, origin=room.origin, head_pos=positions, bads=[])
        expected = through(clean, fields[0]) * course
        assert low < room.error(clean.get_data()[:, late], expected[:, late]) < high
        assert room.error(clean.get_data()[:, :1100], expected[:, :1100]) < 0.06
    options = dict(origin=room.origin, head_pos=np.array(head_pos), regularize=None)
    ours = xsss(raw, cross_validate=False, st_duration=None, **options).get_data()
    theirs = maxwell_filter(raw, **options).get_data("meg")
    assert room.error(ours[:, late], theirs[:, late]) < 1e-5


def test_lazy_output_equals_the_loaded_one(room, tmp_path):
    room.raw(room.data(12), first_samp=50).save(tmp_path / "a_raw.fif")
    raw = mne.io.read_raw_fif(tmp_path / "a_raw.fif")
    options = dict(origin=room.origin, st_duration=3.0, coil_freqs=[293], bads=[])
    expected = xsss(raw, **options).get_data()
    tracemalloc.start()
    lazy = xsss(raw, preload=False, **options)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert not lazy.preload and not raw.preload and held < 0.5 * expected.nbytes
    raw.crop(1, 2)
    part = lazy.copy().crop(2.5, 7).pick(lazy.ch_names[::-7])
    assert_allclose(part.get_data(), expected[::-7, 1500:4201], rtol=1e-7, atol=1e-22)
    lazy.save(tmp_path / "b_raw.fif")
    assert room.error(mne.io.read_raw_fif(tmp_path / "b_raw.fif").get_data(), expected) < 1e-6
    with pytest.raises(ValueError, match="same file"):
        lazy.save(tmp_path / "a_raw.fif", overwrite=True)


def test_ctf(data_path):
    fname = data_path / "mne-testing-data/CTF/testdata_ctf_short_discontinuous.ds_raw.fif"
    raw = mne.io.read_raw_fif(fname)
    ours = xsss(raw, origin=(0, 0, 0.04), **PLAIN)
    options = dict(origin=(0, 0, 0.04), regularize=None, ignore_ref=True, bad_condition="ignore")
    theirs = maxwell_filter(raw, **options)
    assert np.median(agreement(ours.pick("mag"), theirs.pick("mag"))) > 1e5
    with pytest.warns(RuntimeWarning, match="head"):
        clean = xsss(raw)
    assert_array_equal(clean.get_data("ref_meg"), raw.get_data("ref_meg"))
    with pytest.raises(ValueError, match=r"apply_gradient_compensation\(0\)"):
        xsss(raw.apply_gradient_compensation(3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(origin=(0, 0, 40)), "in metres"),
        (dict(int_order=16), "too few sensors"),
        (dict(st_duration=0), "st_duration is 0"),
        (dict(st_correlation=90), "st_correlation is 90"),
        (dict(coil_freqs=[321]), "between 0 and 300"),
        (dict(bads=["MEG 9999"]), "not MEG channels"),
        (dict(bads="MEG 0113"), "list of channel names"),
        (dict(regularize=True), "regularize is True"),
        (dict(band=(250, 80)), "two rising"),
        (dict(head_pos=np.zeros((3, 7))), "rows of 10"),
        (dict(head_pos=np.array([[99.0] + [0] * 9])), "positions of this recording"),
    ],
)
def test_bad_options(room, options, message):
    with pytest.raises(ValueError, match=message):
        xsss(room.raw(room.data(0.5)), **dict(origin=room.origin) | options)


def test_unfit_recordings(room):
    raw = room.raw(room.data(1))
    projected = raw.copy().add_proj(mne.compute_proj_raw(raw, verbose="error")).apply_proj()
    for unfit, message in [
        (raw.copy().pick("mag"), "102 good MEG channels"),
        (projected, "apply_proj"),
        (raw.copy().set_annotations(mne.Annotations(0, 0.9, "BAD")), "BAD annotations"),
        (room.raw(np.zeros((306, 600))), "too few sensors|flat"),
        (mne.io.RawArray(np.ones((1, 9)), mne.create_info(1, 600, "eeg")), "has none"),
    ]:
        with pytest.raises(ValueError, match=message):
            xsss(unfit, origin=room.origin)
    with pytest.raises(TypeError, match="ndarray"):
        xsss(raw.get_data())
