import json
import pickle
from pathlib import Path

import mne
import numpy as np
import pytest
from mne.preprocessing import maxwell_filter
from numpy.testing import assert_allclose

from mne_ripples import xsss
from mne_ripples._mne_private.info import unlocked
from mne_ripples.preprocessing._spans import unannotated_spans
from mne_ripples.preprocessing.maxwell._check import check_operator
from mne_ripples.preprocessing.maxwell._history import kept_components, maxfilter_order
from mne_ripples.preprocessing.maxwell._operator import read_maxwell_operator


def checked_operator(raw):
    operator = read_maxwell_operator(raw.info)
    check_operator(operator, raw, unannotated_spans(raw))
    return operator


def saved(raw, folder, **options):
    raw.save(folder / "a_raw.fif", overwrite=True, **options)
    return mne.io.read_raw_fif(folder / "a_raw.fif", preload=True)


def remove_a_component(raw):
    ica = mne.preprocessing.ICA(3, max_iter=5, random_state=0, method="infomax")
    return ica.fit(raw, verbose="error").apply(raw, exclude=[0])


CHANGES = {
    "crop": lambda raw: raw.crop(1, 3),
    "drop": lambda raw: raw.drop_channels(raw.ch_names[::9]),
    "magnetometers": lambda raw: raw.pick("mag"),
    "reorder": lambda raw: raw.reorder_channels(raw.ch_names[::-1]),
    "rename": lambda raw: raw.rename_channels(lambda name: f"S{name[:3:-1]}"),
    "anonymize": lambda raw: raw.set_meas_date(1.5e9).anonymize(),
    "filter": lambda raw: raw.filter(70, None),
    "resample": lambda raw: raw.resample(500),
    "ica": remove_a_component,
    "ssp": lambda raw: raw.add_proj(mne.compute_proj_raw(raw, duration=None)).apply_proj(),
    "join": lambda raw: mne.concatenate_raws([raw.copy().crop(0, 2), raw.copy().crop(2)]),
    "pickle": lambda raw: pickle.loads(pickle.dumps(raw)),
}


@pytest.mark.parametrize("change", CHANGES)
def test_operator_travels(room, clean, tmp_path, change):
    expected = checked_operator(clean).apply(room.brain, clean.ch_names, clean.ch_names)
    raw = saved(CHANGES[change](clean.copy()), tmp_path)
    operator = checked_operator(raw)
    old_names = clean.ch_names if change == "rename" else raw.ch_names
    rows = [clean.ch_names.index(name) for name in old_names]
    actual = operator.apply(room.brain, operator.info.ch_names, raw.ch_names)
    assert_allclose(actual, expected[rows], rtol=1e-12)


def test_stored_operator_is_what_touched_the_data(room):
    data = room.data(2)
    clean = xsss(room.raw(data), origin=room.origin, st_duration=None, bads=["MEG 0113"])
    names = clean.ch_names
    assert room.error(checked_operator(clean).apply(data, names, names), clean.get_data()) < 1e-5


def test_format_1_is_still_read():
    """The file holds 0.3 s of 16 sensors, filtered with int_order=2 and ext_order=1."""
    raw = mne.io.read_raw_fif(Path(__file__).with_name("format_1_raw.fif"))
    field = 1e-12 * np.random.RandomState(0).normal(size=(16, raw.n_times))
    actual = read_maxwell_operator(raw.info).apply(field, raw.ch_names, raw.ch_names)
    assert_allclose(actual, raw.get_data(), atol=1e-17)


def test_loss_is_loud(clean):
    for kept in slice(0, 1), slice(0, 0):
        info = clean.info.copy()
        with unlocked(info):
            info["proc_history"] = info["proc_history"][kept]
        with pytest.raises(ValueError, match="no longer in"):
            read_maxwell_operator(info)
    info = clean.info.copy()
    record = info["proc_history"][1]
    record["max_info"]["sss_cal"]["cal_corrs"][5, 20] *= 2
    with pytest.raises(ValueError, match="damaged"):
        read_maxwell_operator(info)
    record["creator"] = "mne-ripples operator " + json.dumps({"format": 2})
    with pytest.raises(ValueError, match="Upgrade"):
        read_maxwell_operator(info)


def test_joining_separate_runs_is_loud(room, clean, tmp_path):
    other = xsss(room.raw(room.data(4, seed=1)), origin=room.origin)
    joined = saved(mne.concatenate_raws([clean.copy(), other]), tmp_path)
    for raw in joined, joined.copy().pick("mag").filter(70, None), joined.copy().crop(5):
        with pytest.raises(ValueError, match="Pass the runs as a list"):
            checked_operator(raw)


def test_joining_runs_of_different_origins_is_loud(room, clean):
    other = xsss(room.raw(room.data(1, seed=1)), origin=(0, 0.01, 0.04), bads=[])
    with pytest.raises(ValueError, match="data at 4.0 s"):
        checked_operator(mne.concatenate_raws([clean.copy(), other]))


def test_rescaled_channels_are_reported(clean):
    raw = clean.copy().apply_function(lambda x: 2 * x, picks=clean.ch_names[:9])
    with pytest.warns(RuntimeWarning, match="cannot have come from"):
        checked_operator(raw)


@pytest.mark.parametrize("frame", ["head", "meg"])
def test_rebuilt_operator_equals_maxwell_filter(room, frame):
    origin = room.origin if frame == "head" else (0, 0.01, 0)
    filtered = maxwell_filter(room.raw(room.brain), origin=origin, coord_frame=frame)
    names = filtered.ch_names
    for kind in "meg", "mag", "grad":
        raw = filtered.copy().pick(kind)
        rows = [names.index(name) for name in raw.ch_names]
        operator, expected = read_maxwell_operator(raw.info), raw.get_data()
        error = operator.apply(room.brain, names, raw.ch_names) - expected
        assert np.linalg.norm(error) < 1e-5 * np.linalg.norm(expected)
        error = operator.apply(room.brain[rows], raw.ch_names, raw.ch_names) - expected
        assert np.linalg.norm(error) < 0.02 * np.linalg.norm(expected)


@pytest.mark.parametrize("grade", [0, 3])
def test_rebuilt_operator_with_reference_sensors(data_path, grade):
    fname = data_path / "mne-testing-data/CTF/testdata_ctf_short_discontinuous.ds_raw.fif"
    raw = mne.io.read_raw_fif(fname).crop(0, 0.1).apply_gradient_compensation(grade).load_data()
    filtered = maxwell_filter(raw, origin=(0, 0, 0.04), bad_condition="ignore")
    expected = filtered.pick(["mag", "ref_meg"]).get_data("mag")
    names = filtered.copy().pick("mag").ch_names
    actual = read_maxwell_operator(filtered.info).apply(raw.get_data(), raw.ch_names, names)
    assert np.linalg.norm(actual - expected) < 1e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    "name",
    ["sample_audvis_trunc_raw_sss.fif", "TRIUX/triux_bmlhus_erm_ctc_cal_regIn_raw_sss.fif"],
)
def test_output_of_maxfilter_lies_in_the_rebuilt_span(sss_path, name):
    raw = mne.io.read_raw_fif(sss_path / name).pick("grad")
    operator, data = read_maxwell_operator(raw.info), raw.get_data()
    patterns = operator.patterns[operator.rows(raw.ch_names)]
    misfit = data - patterns @ np.linalg.lstsq(patterns, data, rcond=None)[0]
    assert operator.rank < 75 and len(operator.info.ch_names) == 306
    assert np.linalg.norm(misfit) < 0.003 * np.linalg.norm(data)


def test_order_of_components_follows_the_writer():
    assert maxfilter_order(2, 1).tolist() == [1, 2, 0, 5, 6, 4, 7, 3, 9, 10, 8]
    sss_info = {"in_order": 1, "out_order": 0, "components": [0, 1, 1]}
    for creator, dropped in [
        ("maxfilter 2.2", 1),
        ("mne-python v1.13.0", 1),
        ("mne-python v1.9", 0),
    ]:
        record = {"creator": creator, "max_info": {"sss_info": sss_info}}
        assert kept_components(record).argmin() == dropped


def test_unfiltered_data_have_no_operator(room):
    assert read_maxwell_operator(room.info) is None
