import mne
import nibabel as nib
import numpy as np
import pytest
from mne.transforms import apply_trans, rotation
from nibabel.orientations import axcodes2ornt, io_orientation, ornt_transform
from scipy.spatial.transform import Rotation

from mne_ripples.analysis import read_resection

CENTRE, RADIUS = np.array([45.0, 12.0, -20.0]), 14.0  # mm, in the scanner's frame
C_RAS = np.array([4.0, 25.0, -18.0])
HEAD_TO_MRI = rotation(0.2, 0.05, -0.1)
HEAD_TO_MRI[:3, 3] = [0.002, -0.025, -0.04]


def _ball(size, codes="RAS", turn=0.0):
    n = int(44 / size)
    affine = nib.affines.from_matvec(size * Rotation.from_rotvec([0, turn, 0]).as_matrix())
    affine[:3, 3] = CENTRE - affine[:3, :3] @ (np.array([0.45, 0.5, 0.55]) * n)
    points = apply_trans(affine, np.indices((n,) * 3).reshape(3, -1).T)
    mask = (np.linalg.norm(points - CENTRE, axis=1) <= RADIUS).reshape((n,) * 3)
    image = nib.Nifti1Image(mask.astype(np.uint8), affine)
    return image.as_reoriented(ornt_transform(io_orientation(affine), axcodes2ornt(codes)))


@pytest.fixture(scope="module")
def read(tmp_path_factory, planted):
    """Read a mask for a subject whose scanner and surface frames differ."""
    folder = tmp_path_factory.mktemp("subjects")
    (folder / "anna" / "mri").mkdir(parents=True)
    affine = np.array([[-8.0, 0, 0, 128], [0, 0, 8, -128], [0, -8, 0, 128], [0, 0, 0, 1]])
    affine[:3, 3] += C_RAS
    nib.save(nib.MGHImage(np.ones((32,) * 3, np.uint8), affine), folder / "anna/mri/T1.mgz")
    ripples = planted([[0.0, 0.0, 0.05]], [], seconds=1)
    anatomy = dict(subject="anna", subjects_dir=folder)
    trans = mne.Transform("head", "mri", HEAD_TO_MRI)
    return lambda image, **kwargs: read_resection(image, ripples, trans=trans, **anatomy, **kwargs)


@pytest.mark.parametrize("size", [1.0, 2.0])
@pytest.mark.parametrize(
    "codes, turn, name",
    [("RAS", 0, "a.nii.gz"), ("LIA", 0, "a.mgz"), ("LIA", 0, "a.nii"), ("PSL", 0.4, "a.nii")],
)
def test_distances_do_not_depend_on_storage(read, tmp_path, size, codes, turn, name):
    nib.save(_ball(size, codes, turn), tmp_path / name)
    resection = read(tmp_path / name)
    rng = np.random.default_rng(0)
    scanner = np.r_[CENTRE + rng.uniform(-1, 1, (300, 3)) * [15, 25, 25], [CENTRE * [-1, 1, 1]]]
    head = apply_trans(np.linalg.inv(HEAD_TO_MRI), (scanner - C_RAS) / 1e3)
    exact = (np.linalg.norm(scanner - CENTRE, axis=1) - RADIUS).clip(0)
    assert (exact == 0).sum() > 20
    np.testing.assert_allclose(1e3 * resection.distance(head), exact, atol=0.87 * size)
    assert 1e9 * resection.volume == pytest.approx(4 / 3 * np.pi * RADIUS**3, rel=0.04)


def test_labels_and_fractions(read):
    image = _ball(2.0)
    mask, volume = image.get_fdata(), read(image).volume

    def like(values):
        return nib.Nifti1Image(values, image.affine)

    assert read(like(255 * mask)).volume == volume
    assert read(like(0.7 * mask + 0.2)).volume == volume
    assert read(like(np.where(mask, 1, np.nan)[..., None])).volume == volume
    assert read(like(3 * mask + 2), label=5).volume == volume
    with pytest.raises(ValueError, match="2 values from 2 to 5.*label"):
        read(like(3 * mask + 2))
    with pytest.raises(ValueError, match="No voxel of the mask is marked"):
        read(like(0 * mask))


def test_masks_that_would_mislead_are_refused(read, ripples, tmp_path):
    image = _ball(2.0)
    mask, moved = np.asarray(image.dataobj), image.affine.copy()
    moved[:3, 3] += 100
    with pytest.raises(ValueError, match="outside the head.*not registered"):
        read(nib.Nifti1Image(mask, moved))
    with pytest.raises(ValueError, match="inverted"):
        read(nib.Nifti1Image(np.pad(1 - mask, 20, constant_values=1), image.affine))
    nib.save(nib.Nifti1Image(mask, None), tmp_path / "bare.nii")
    for bare in (tmp_path / "bare.nii", nib.Nifti1Image(mask, None)):
        with pytest.raises(ValueError, match="left and right are unknown"):
            read(bare)
    with pytest.raises(ValueError, match="millimetres"):
        read(image).distance([[40, 10, 50]])
    with pytest.raises(ValueError, match="made on the template.*space='mni'"):
        read_resection(image, ripples)
