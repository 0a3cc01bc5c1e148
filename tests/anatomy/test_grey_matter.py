import mne
import nibabel as nib
import numpy as np
import pytest
from scipy.spatial import cKDTree

from mne_ripples import setup_grey_matter_source_space
from mne_ripples.anatomy import get_template_subject

CORTEX, HIPPOCAMPUS, CEREBELLUM = (3, 42), (17, 53), (7, 8, 46, 47)
DEEP = (10, 11, 12, 13, 18, 26, 49, 50, 51, 52, 54, 58)


def points(src):
    return 1e3 * src[0]["rr"][src[0]["vertno"]]


def labels_at(fname, millimetres, world=False):
    image = nib.load(fname)
    affine = image.affine if world else image.header.get_vox2ras_tkr()
    voxels = np.rint(nib.affines.apply_affine(np.linalg.inv(affine), millimetres)).astype(int)
    return np.asarray(image.dataobj)[tuple(voxels.T)]


def as_spm_map(aseg, shift=0.0):
    image = nib.load(aseg)
    grey = 0.9 * np.isin(image.get_fdata(), (*CORTEX, *HIPPOCAMPUS, *DEEP, 8, 47))
    grey[0, 0, 0] = np.nan
    affine = image.affine.copy()
    affine[2, 3] += shift
    return nib.as_closest_canonical(nib.Nifti1Image(grey, affine))


def test_aseg_grid_is_grey_matter_and_a_true_volume(sample):
    src = setup_grey_matter_source_space("sample", subjects_dir=sample.subjects_dir)
    labels = labels_at(sample.subjects_dir / "sample/mri/aseg.mgz", points(src))
    assert np.isin(labels, (*CORTEX, *HIPPOCAMPUS, *DEEP)).all()
    assert min((labels == side).sum() for side in HIPPOCAMPUS) > 15
    assert (np.isin(labels, CORTEX) & (np.abs(points(src)[:, 0]) < 8)).sum() > 200
    assert cKDTree(points(src)).query(points(src), 2)[0][:, 1].min() == pytest.approx(5)

    peak = np.flatnonzero(labels == 53)[10]
    values = np.eye(1, len(labels), peak).T
    stc = mne.VolSourceEstimate(values, [src[0]["vertno"]], 0, 1, "sample")
    volume = stc.as_volume(src, mri_resolution=True).get_fdata()[..., 0]
    to_mri = nib.load(sample.subjects_dir / "sample/mri/T1.mgz").header.get_vox2ras_tkr()
    found = nib.affines.apply_affine(to_mri, np.unravel_index(volume.argmax(), volume.shape))
    assert np.linalg.norm(found - points(src)[peak]) < 3


def test_a_probability_map_loses_its_cerebellum(sample):
    aseg = sample.subjects_dir / "sample/mri/aseg.mgz"
    options = dict(subjects_dir=sample.subjects_dir, add_interpolator=False)
    src = setup_grey_matter_source_space("sample", grey_matter=as_spm_map(aseg), **options)
    labels = labels_at(aseg, points(src))
    whole = labels_at(aseg, points(setup_grey_matter_source_space("sample", **options)))
    assert np.isin(labels, CEREBELLUM).sum() <= 5  # of about 800
    assert np.isin(labels, CORTEX).sum() > 0.96 * np.isin(whole, CORTEX).sum()
    assert np.isin(labels, HIPPOCAMPUS).sum() == np.isin(whole, HIPPOCAMPUS).sum()


def test_a_map_from_another_space_is_refused(sample):
    moved = as_spm_map(sample.subjects_dir / "sample/mri/aseg.mgz", shift=25.0)
    with pytest.raises(ValueError, match="native space"):
        setup_grey_matter_source_space(
            "sample", subjects_dir=sample.subjects_dir, grey_matter=moved, spacing=10
        )


def test_template_grid_agrees_with_fsaverage_and_aal(sample, data_path):
    grid = points(setup_grey_matter_source_space(add_interpolator=False))
    labels = labels_at(sample.subjects_dir / "fsaverage/mri/aseg.mgz", grid)
    assert np.isin(labels, CEREBELLUM).mean() < 0.005
    assert min((labels == side).sum() for side in HIPPOCAMPUS) > 25
    aal = labels_at(data_path / "aal/aal.nii.gz", grid, world=True)
    assert np.mean(aal > 90) < 0.02  # One person's cerebellum; 12% of the atlas.
    assert len(set(aal) & set(range(1, 91))) == 90


def test_mne_plots_the_template_grid():
    src = setup_grey_matter_source_space(spacing=12, add_interpolator=False)
    subject, subjects_dir = get_template_subject()
    stc = mne.VolSourceEstimate(points(src)[:, :1], [src[0]["vertno"]], 0, 1, subject)
    assert src.kind == "volume"
    figure = stc.plot(src, subjects_dir=subjects_dir, mode="glass_brain", show=False)
    assert len(figure.axes) > 3


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        (dict(spacing=0.005), ValueError, "millimetres, got 0.005"),
        (dict(threshold=50), ValueError, "between 0 and 1"),
        (dict(subject="nobody", subjects_dir="."), FileNotFoundError, "no subject 'nobody'"),
        (dict(grey_matter="missing.nii"), FileNotFoundError, "missing.nii does not exist"),
        (dict(grey_matter=__file__), ValueError, "not a whole NIfTI"),
        (dict(grey_matter=nib.Nifti1Image(np.zeros((4, 4, 4)), np.eye(4))), ValueError, "empty"),
        (dict(grey_matter=nib.Nifti1Image(np.ones((4, 4, 4, 2)), np.eye(4))), ValueError, "3D"),
        (dict(grey_matter=nib.Nifti1Image(np.ones((9, 9, 9)), np.eye(4))), ValueError, "whole"),
    ],
)
def test_bad_input(options, error, words):
    with pytest.raises(error, match=words):
        setup_grey_matter_source_space(**options)


def test_an_unwritable_cache_names_the_fix(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MNE_RIPPLES_CACHE", str(tmp_path / "file"))
    with pytest.raises(OSError, match="Set MNE_RIPPLES_CACHE"):
        get_template_subject()
