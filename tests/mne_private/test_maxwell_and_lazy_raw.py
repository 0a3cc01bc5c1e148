import inspect

import mne
import numpy as np
from numpy.testing import assert_allclose

from mne_ripples._mne_private.lazy_raw import LazyRaw
from mne_ripples._mne_private.maxwell import make_sss_basis


def test_prep_maxwell_filter_gives_the_public_basis():
    info = mne.channels.read_meg_canonical_info("neuromag")
    info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(z=0.04))
    settings = dict(origin=(0, 0, 0.04), int_order=3, ext_order=1)
    basis = make_sss_basis(info, None, **settings)
    expected = mne.preprocessing.compute_maxwell_basis(info, regularize=None, **settings)[0]
    assert_allclose(basis.measured(info["dev_head_t"]), expected)
    assert_allclose(basis.ideal, expected[:, :15])


def test_read_segment_file_keeps_its_arguments():
    ours, theirs = (inspect.signature(c._read_segment_file) for c in (LazyRaw, mne.io.BaseRaw))
    assert list(ours.parameters) == list(theirs.parameters)


def test_raw_extras_and_cals_serve_projection_and_joins():
    data, info = np.random.default_rng(0).normal(size=(4, 50)), mne.create_info(4, 100.0, "eeg")
    for ch, cal in zip(info["chs"], [1, 2, 3, 4], strict=True):
        ch["cal"] = cal
    source = mne.io.RawArray(data, info, first_samp=7)
    lazy = LazyRaw(source, info.copy(), lambda start, stop: data[:, start:stop])
    lazy.append(lazy.copy().crop(0.1))
    lazy.pick([3, 0, 2]).set_eeg_reference(projection=True).apply_proj()
    expected = np.c_[data, data[:, 10:]][[3, 0, 2]]
    assert not lazy.preload
    assert_allclose(lazy.get_data(), expected - expected.mean(axis=0))
