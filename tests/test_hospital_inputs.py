"""Every ordinary recording gives the clean result, or a message that names the cause.

A link leads to the report, about a similar tool, that a case comes from. These, about viewers,
are tested in tests/viz:
https://github.com/mne-tools/mne-hfo/issues/43
https://github.com/mne-tools/mne-qt-browser/issues/161
https://github.com/mne-tools/mne-qt-browser/issues/275
"""

import contextlib
import errno
import os
import tracemalloc

import mne
import numpy as np
import pandas as pd
import pytest
from mne.preprocessing import maxwell_filter
from mne.transforms import translation
from scipy import signal

import mne_ripples
from mne_ripples import find_ripples
from mne_ripples._mne_private.info import unlocked
from mne_ripples.preprocessing import Recording, make_bipolar
from mne_ripples.simulation import match_events, simulate_patient


def simulate(**options):
    return simulate_patient(**dict(duration=62.0, sfreq=640.0, snr=8, spacing=10.0) | options)


def expect(warning):
    """Require this warning, or none: any other warning is an error."""
    return pytest.warns(RuntimeWarning, match=warning) if warning else contextlib.nullcontext()


def assert_clean(found, truth):
    match = match_events(found, truth)
    assert len(truth) >= 15
    assert match.recall >= 0.85, match
    assert match.false_per_min <= 2, match
    assert match.location_error <= 0.010, match


def outside(truth, *spans):
    """Return the ripples that lie clear of these spans of seconds."""
    for start, stop in spans:
        truth = truth[(truth["onset"] > stop + 0.2) | (truth["onset"] < start - 0.3)]
    return truth


def like(raw, data, **options):
    return mne.io.RawArray(data, raw.info.copy(), **options)


def saved(raw, folder, **options):
    raw.save(folder / "a_raw.fif", **options)
    return mne.io.read_raw_fif(folder / "a_raw.fif")


def forward(patient, info, bem=None):
    """Return a forward on the patient's sources for other sensors or another head model."""
    src = patient.fwd["src"].copy()
    return mne.make_forward_solution(info, patient.trans, src, bem or patient.bem, mindist=0)


def remove_by_ica(raw):
    """Remove three components of slow activity, as for the heart and the eyes."""
    ica = mne.preprocessing.ICA(12, method="infomax", max_iter=20, random_state=0)
    ica.fit(raw, decim=20, verbose="error")
    return ica.apply(raw.copy(), exclude=[0, 1, 2])


def with_projectors(raw):
    projs = mne.compute_proj_raw(raw, stop=5, duration=None, n_grad=2, n_mag=3)
    return raw.copy().add_proj(projs)


@pytest.fixture(scope="module")
def neuromag():
    return simulate()


@pytest.fixture(scope="module")
def short(neuromag):
    return neuromag.raw.copy().crop(0, 5)


@pytest.fixture(scope="module")
def filtered(neuromag):
    raw = neuromag.raw.copy()
    raw.info["bads"] = list(neuromag.faulty)
    return maxwell_filter(raw)


@pytest.fixture(scope="module")
def eeg():
    return simulate(system="eeg")


@pytest.fixture(scope="module")
def ctf(data_path):
    """A patient in a real CTF array, with its reference sensors and serial suffixes."""
    fname = data_path / "mne-testing-data/CTF/testdata_ctf_short_discontinuous.ds_raw.fif"
    info = mne.io.read_raw_fif(fname).pick(["mag", "ref_meg"]).info
    seated = simulate(system="ctf275", duration=2.0, ripples_per_min=0, spacing=30.0).raw.info
    with unlocked(info):
        info.update(dig=seated["dig"], dev_head_t=seated["dev_head_t"])
    return simulate(system=info)


# Recordings that were processed before


PROCESSED = {
    # Two sensor types and no noise covariance: https://github.com/mne-tools/mne-python/issues/5979
    "untouched": lambda raw: raw,
    "ssp applied": lambda raw: with_projectors(raw).apply_proj(),
    "ssp pending": with_projectors,
    "ica": remove_by_ica,
    "notch": lambda raw: raw.copy().notch_filter([50, 100, 150, 200, 250], method="fir"),
    "high-pass": lambda raw: raw.copy().filter(70, None),
    "resampled": lambda raw: raw.copy().resample(600, method="polyphase"),
}


@pytest.mark.parametrize("form", PROCESSED)
def test_processed(neuromag, form):
    with expect("rank 303, where 306" if form == "ica" else None):
        assert_clean(find_ripples(PROCESSED[form](neuromag.raw), neuromag.fwd), neuromag.ripples)


# https://github.com/mne-tools/mne-python/issues/8805
# https://github.com/mne-tools/mne-python/issues/11664
AFTER_SSS = {
    "all sensors": lambda raw: raw,
    "magnetometers": lambda raw: raw.copy().pick("mag"),
    "gradiometers": lambda raw: raw.copy().pick("grad"),
    "ica": remove_by_ica,
}


@pytest.mark.parametrize("form", AFTER_SSS)
def test_after_maxwell_filter(neuromag, filtered, form, tmp_path):
    raw = saved(AFTER_SSS[form](filtered), tmp_path)
    fwd = mne.pick_channels_forward(neuromag.fwd, raw.ch_names)
    with expect("as after ICA" if form == "ica" else None):
        assert_clean(find_ripples(raw, fwd), neuromag.ripples)


def test_maxwell_filtered_data_that_lost_their_history(neuromag, filtered):
    raw = filtered.copy().crop(0, 5)
    with unlocked(raw.info):
        raw.info["proc_history"] = []
    with expect("no record of it"):
        Recording(raw, neuromag.fwd)


def test_active_shielding_then_xsss(neuromag, tmp_path):
    """Neither the coils' nor the mains frequency is known.

    https://github.com/mne-tools/mne-bids-pipeline/issues/974
    """
    raw = neuromag.raw.copy()
    with unlocked(raw.info):
        raw.info.update(maxshield=True, line_freq=None)
    with expect("active shielding"):
        assert_clean(find_ripples(raw, neuromag.fwd), neuromag.ripples)
    clean = saved(mne_ripples.xsss(raw), tmp_path)
    clean.crop(0.5).drop_channels(clean.ch_names[::20])
    truth = neuromag.ripples.assign(onset=neuromag.ripples["onset"] - 0.5)
    assert_clean(find_ripples(clean, neuromag.fwd), truth)


def test_runs_joined_after_separate_xsss_are_refused(neuromag):
    runs = [mne_ripples.xsss(neuromag.raw.copy().crop(t, t + 2), st_duration=None) for t in (0, 9)]
    with pytest.raises(ValueError, match="Pass the runs as a list"):
        find_ripples(mne.concatenate_raws(runs), neuromag.fwd)


# Channels


def test_renamed_reordered_dropped_and_bad_channels(neuromag):
    """All of it happens after the forward was made.

    https://github.com/mne-tools/mne-python/issues/5855
    """
    raw = neuromag.raw.copy().rename_channels(lambda name: name.replace(" ", ""))
    names = np.random.default_rng(0).permutation(raw.ch_names).tolist()
    raw.pick(names[15:]).info["bads"] = names[15:25]
    raw.apply_function(lambda x: 1e4 * x[::-1], picks=names[15:25])
    found = find_ripples(raw, neuromag.fwd)
    assert_clean(found, neuromag.ripples)
    assert set(found.runs[0].excluded) == set(names[15:25])


def test_unmarked_faults_are_left_out_and_reported(neuromag):
    """pyHFO 3."""
    data = neuromag.raw.get_data()
    data[10], data[20], data[30, 20000:] = 0, np.nan, 3e-11
    data[40] = np.clip(data[40], *np.percentile(data[40], [20, 80]))
    data[:, 6400:6600], data[:, 19200:19400], data[50, 32000:32020] = 0, np.nan, np.inf
    with expect("Left out"):
        found = find_ripples(like(neuromag.raw, data), neuromag.fwd)
    assert_clean(found, outside(neuromag.ripples, (10, 10.3), (30, 30.3), (50, 50.1)))
    kinds = {10: "flat", 20: "not finite", 30: "flat", 40: "clipped"}
    assert found.runs[0].excluded == {neuromag.raw.ch_names[i]: kind for i, kind in kinds.items()}
    assert 60.8 < found.duration < 61.4


def test_opm():
    patient = simulate(system="opm")
    assert_clean(find_ripples(patient.raw, patient.fwd), patient.ripples)


@pytest.mark.parametrize("references", [True, False])
def test_ctf_at_grade_3(ctf, references):
    """https://github.com/mne-tools/mne-python/issues/4663"""
    raw = ctf.raw.copy().apply_gradient_compensation(3)
    fwd = forward(ctf, raw.info)
    if not references:
        raw.pick("mag").rename_channels(lambda name: name.split("-")[0])
    with expect(None if references else "without its reference channels"):
        assert_clean(find_ripples(raw, fwd), ctf.ripples)


def test_forward_of_another_grade(ctf):
    """https://github.com/mne-tools/mne-python/issues/10701"""
    raw = ctf.raw.copy().apply_gradient_compensation(3)
    assert_clean(find_ripples(raw, ctf.fwd), ctf.ripples)
    assert raw.compensation_grade == 3
    with pytest.raises(ValueError, match="grade 3 and the forward solution at 0"):
        find_ripples(raw.pick("mag"), ctf.fwd)


@pytest.mark.parametrize("reference", [[], "average", ["Cz"], ["P9", "P10"]], ids=str)
def test_eeg_with_any_reference(eeg, reference):
    raw = eeg.raw.copy().set_eeg_reference(reference)
    with expect("Cz .flat" if reference == ["Cz"] else None):
        assert_clean(find_ripples(raw, eeg.fwd), eeg.ripples)


def test_meg_and_eeg_together(neuromag, eeg):
    """With one seed, both systems record the same ripples."""
    raw = neuromag.raw.copy().add_channels([eeg.raw], force_update_info=True)
    assert_clean(find_ripples(raw, neuromag.fwd), neuromag.ripples)
    assert_clean(find_ripples(raw, eeg.fwd), eeg.ripples)
    assert Recording(raw).modality == "meg"
    assert Recording(raw, picks="eeg").modality == "eeg"


@pytest.mark.parametrize("bipolar", [False, True])
def test_ieeg_typed_as_eeg(bipolar):
    patient = simulate(system="ieeg")
    assert patient.faulty and not patient.raw.info["bads"]
    raw = patient.raw.copy().set_channel_types(dict.fromkeys(patient.raw.ch_names, "eeg"))
    raw.rename_channels(lambda name: f"EEG {name}-Ref")
    assert_clean(find_ripples(make_bipolar(raw) if bipolar else raw), patient.ripples)


# Time and files


def test_cropped_split_file_with_no_date(neuromag, tmp_path):
    """Not preloaded; a late first sample, cropping or no date; split files.

    https://github.com/mne-tools/mne-hfo/issues/42
    https://github.com/mne-tools/mne-python/issues/11731
    https://github.com/mne-tools/mne-python/issues/13893
    https://github.com/mne-tools/mne-python/issues/8573
    https://github.com/mne-tools/mne-python/issues/9370
    """
    raw = like(neuromag.raw, neuromag.raw.get_data(), first_samp=54321).set_meas_date(None)
    raw = saved(raw, tmp_path, split_size="30MB").crop(1.0)
    assert len(raw.filenames) == 2
    found = find_ripples(raw, neuromag.fwd)
    truth = neuromag.ripples.assign(onset=neuromag.ripples["onset"] - 1.0)
    assert_clean(found, truth)
    raw.set_annotations(found.to_annotations())
    assert match_events(raw.annotations, truth, raw=raw).recall >= 0.85
    os.remove(raw.filenames[1])
    with pytest.raises(OSError, match=r"a_raw-1\.fif.*gone"):
        find_ripples(raw, neuromag.fwd)


def test_truncated_recording(neuromag, short, tmp_path):
    raw = saved(short, tmp_path)
    os.truncate(raw.filenames[0], os.path.getsize(raw.filenames[0]) * 3 // 4)
    for call in (lambda: find_ripples(raw, neuromag.fwd)), (lambda: mne_ripples.xsss(raw)):
        with pytest.raises(OSError, match="truncated"):
            call()


def test_a_step_at_a_join_and_overlapping_bad_spans(neuromag):
    """A step at a join; BAD spans that overlap.

    https://github.com/mne-tools/mne-python/issues/10195
    https://github.com/vferat/pycrostates/issues/78
    """
    data = neuromag.raw.get_data()
    data[:, 19200:] += 300 * data.std(axis=1, keepdims=True) * np.cos(np.arange(306))[:, None]
    data[:, 6400:7360] *= 50
    runs = [like(neuromag.raw, part) for part in np.hsplit(data, [19200])]
    runs[0].set_annotations(mne.Annotations([10, 10.5, 10.6], [1, 1, 0.1], ["BAD", "bad_x", "BAD"]))
    found = find_ripples(mne.concatenate_raws(runs), neuromag.fwd)
    assert_clean(found, outside(neuromag.ripples, (10, 11.5), (30, 30)))
    assert found.duration == pytest.approx(60.5, abs=0.01)


def test_runs_with_a_head_position_each(neuromag):
    """https://github.com/mne-tools/mne-python/issues/9436"""
    info = neuromag.raw.info.copy()
    info["dev_head_t"]["trans"] = translation(0.004, 0.004, 0.009) @ info["dev_head_t"]["trans"]
    second = simulate(system=info, foci=neuromag.foci, random_state=1)
    raws = [neuromag.raw, second.raw]
    found = find_ripples(raws, [neuromag.fwd, forward(neuromag, info)])
    assert_clean(found, pd.concat([neuromag.ripples.assign(run=0), second.ripples.assign(run=1)]))
    # Both runs count whole, less what the simulated tonic muscle swamped.
    swamped = sum(np.diff(spans).sum() for run in found.runs for spans in run.left_out.values())
    assert found.duration + swamped / info["sfreq"] == pytest.approx(124)
    assert found.duration > 0.9 * 124
    assert len(found.rates()) == neuromag.fwd["nsource"]
    with expect("another head position.*10.6 mm"):
        Recording(second.raw, neuromag.fwd)


# Forward solutions


def test_sphere_model_and_discrete_source_space(neuromag):
    """A lead field of rank 2; no volume to plot in.

    https://github.com/mne-tools/mne-python/issues/5880
    https://github.com/mne-tools/mne-python/issues/8124
    """
    points = neuromag.fwd["source_rr"]
    src = mne.setup_volume_source_space(
        pos={"rr": points, "nn": np.tile([0, 0, 1.0], (len(points), 1))}
    )
    sphere = mne.make_sphere_model("auto", None, neuromag.raw.info)
    found = find_ripples(
        neuromag.raw, mne.make_forward_solution(neuromag.raw.info, None, src, sphere)
    )
    assert_clean(found, neuromag.ripples)
    assert found.to_stc().data.max() > 0
    anatomy = {key: getattr(neuromag, key) for key in ("subject", "subjects_dir", "trans")}
    assert found.plot_slices(show=False, **anatomy).axes


def test_forward_of_another_head_position_subject_or_array(neuromag, short, eeg):
    moved = short.copy()
    moved.info["dev_head_t"]["trans"][2, 3] += 0.03
    with pytest.raises(ValueError, match="another head position.*30.0 mm"):
        find_ripples(moved, neuromag.fwd)
    larger = neuromag.fwd.copy()
    larger["source_rr"] = 1.3 * (larger["source_rr"] - [0, 0, 0.04]) + [0, 0, 0.04]
    with expect(r"\d+ mm outside the digitised scalp"):
        Recording(short, larger)
    with pytest.raises(ValueError, match="lacks most of the recording's channels"):
        find_ripples(short, eeg.fwd)
    other = short.copy()
    for ch in other.info["chs"]:
        ch["loc"][:3] *= 1.1
    with expect("another sensor array.* mm"):
        Recording(other, neuromag.fwd)


# Limits, mistakes and failures


def test_what_is_no_raw(neuromag, short):
    """mne-hfo 42."""
    for mistake in short.get_data(), mne.make_fixed_length_epochs(short), "a_raw.fif":
        with pytest.raises(TypeError, match=f"mne.io.Raw, not {type(mistake).__name__}"):
            find_ripples(mistake, neuromag.fwd)


def test_band_edge_at_nyquist(neuromag):
    """mne-hfo 42."""
    raw = like(neuromag.raw, signal.resample_poly(neuromag.raw.get_data(), 25, 32, axis=1))
    with unlocked(raw.info):
        raw.info.update(sfreq=500.0, lowpass=250.0)
    with expect("narrowed to 80-225 Hz"):
        found = find_ripples(raw, neuromag.fwd)
    assert_clean(found, neuromag.ripples.query("frequency < 235"))


def test_low_passed_or_too_short(neuromag, short):
    with pytest.raises(ValueError, match="low-passed at 40 Hz"):
        find_ripples(short.copy().filter(None, 40), neuromag.fwd)
    with pytest.raises(ValueError, match="at least 0.5 s"):
        find_ripples(short.copy().crop(0, 0.3), neuromag.fwd)


def test_limits(neuromag, short):
    fast = mne.io.RawArray(np.ones((1, 10)), mne.create_info(1, 1e6, "seeg"))
    with pytest.raises(ValueError, match="the limit is 50000 Hz"):
        find_ripples(fast)
    dense = neuromag.fwd.copy()
    dense["nsource"] = 300_000
    with pytest.raises(ValueError, match="300000 sources, and the limit is 50000"):
        find_ripples(short, dense)


def test_no_ripples_at_all(tmp_path):
    """pyHFO 3."""
    patient = simulate(system="ieeg", ripples_per_min=0, artifacts=False)
    found = find_ripples(patient.raw, false_alarms_per_min=0.001)
    assert len(found) == len(found.to_annotations()) == found.rates()["count"].sum() == 0
    found.save(tmp_path / "a-ripples.h5")
    assert len(mne_ripples.read_ripples(tmp_path / "a-ripples.h5")) == 0


def test_memory_does_not_grow_with_the_recording(eeg, tmp_path):
    """The virtual sensors of a long recording are never held.

    https://github.com/mne-tools/mne-python/issues/2685
    """
    peaks, raw = [], saved(eeg.raw, tmp_path)
    for n_runs in 2, 4:
        tracemalloc.start()
        find_ripples(mne.concatenate_raws([raw.copy() for _ in range(n_runs)]), eeg.fwd)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.2 * (2 * raw.n_times * eeg.fwd["nsource"] * 4)


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_earlier_results_survive_a_full_disk_or_an_interrupt(eeg, tmp_path, monkeypatch, failure):
    found, fname = find_ripples(eeg.raw, eeg.fwd), tmp_path / "a-ripples.h5"
    found.save(fname)

    def fail(descriptor):
        raise failure

    monkeypatch.setattr(os, "fsync", fail)
    message = "No space.*earlier file is intact" if isinstance(failure, OSError) else None
    with pytest.raises(type(failure), match=message):
        found.save(fname, overwrite=True)
    assert len(mne_ripples.read_ripples(fname)) == len(found) > 0
    assert list(tmp_path.iterdir()) == [fname]
    os.truncate(fname, fname.stat().st_size // 2)
    with pytest.raises(ValueError, match="cut short"):
        mne_ripples.read_ripples(fname)
