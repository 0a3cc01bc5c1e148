import mne
import nibabel as nib
import numpy as np
import pytest
from mne.transforms import apply_trans
from scipy.spatial.distance import cdist

from mne_ripples.anatomy import make_forward, read_atlas
from mne_ripples.preprocessing import Recording
from mne_ripples.virtual_sensors import setup_atlas_source_space
from mne_ripples.virtual_sensors._centroids import medoid


@pytest.fixture
def atlas():
    labels = np.zeros((41, 41, 41), np.int16)
    labels[4:9, 18:23, 28:33] = 1  # a cube around (-28, 0, 20) mm
    labels[28:37, 16:25, 30] = 2
    labels[29:36, 17:24, 30] = 0  # a ring, whose mean lies outside it
    labels[20, 0, 0] = 3
    image = nib.Nifti1Image(labels, nib.affines.from_matvec(2 * np.eye(3), [-40, -40, -40]))
    return read_atlas(image, names={1: "Cube_L", 2: "Ring_R", 3: "Vermis_3"})


def positions(src):
    return np.array([space["rr"][0] for space in src])


@pytest.mark.parametrize("seed", range(10))
def test_medoid_matches_all_distances(seed):
    rng = np.random.default_rng(seed)
    points = rng.exponential(size=(1 + 60 * seed, 3)) ** 2
    if seed % 2:
        points /= np.linalg.norm(points - 1, axis=1, keepdims=True)
    assert medoid(points) == cdist(points, points).sum(axis=1).argmin()


def test_centroids_lie_in_their_regions(atlas):
    src = setup_atlas_source_space(atlas)
    assert [space["seg_name"] for space in src] == ["Cube_L", "Ring_R"]
    cube, ring = positions(src) * 1e3
    assert np.linalg.norm(cube - [-28, 0, 20]) < 3  # the template's frame is nearly MNI152
    assert 5 < np.linalg.norm(ring - [24, 0, 20]) < 11
    assert len(setup_atlas_source_space(atlas, regions="Vermis_3")) == 1


def test_names_reach_the_virtual_sensors_through_a_file(atlas, patient, tmp_path):
    fwd = make_forward(patient.raw.info, src=setup_atlas_source_space(atlas))
    fwd.save(tmp_path / "atlas-fwd.fif")
    fwd = mne.read_forward_solution(tmp_path / "atlas-fwd.fif")
    assert Recording(patient.raw, fwd).lead_field.names == ["Cube_L", "Ring_R"]


def test_aal_and_aseg_agree_on_a_real_subject(data_path):
    where = {"subject": "sample", "subjects_dir": data_path / "mne-testing-data" / "subjects"}
    names = ["Left-Hippocampus", "Right-Hippocampus", "Left-Putamen", "Right-Caudate"]
    own = positions(setup_atlas_source_space("aseg", regions=names, **where))
    aseg = nib.load(where["subjects_dir"] / "sample" / "mri" / "aseg.mgz")
    voxels = np.rint(apply_trans(np.linalg.inv(aseg.header.get_vox2ras_tkr()), 1e3 * own))
    assert list(np.asarray(aseg.dataobj)[tuple(voxels.astype(int).T)]) == [17, 53, 12, 50]
    names = ["Hippocampus_L", "Hippocampus_R", "Putamen_L", "Caudate_R"]
    aal = setup_atlas_source_space(data_path / "aal" / "aal.nii.gz", regions=names, **where)
    assert np.linalg.norm(positions(aal) - own, axis=1).max() < 0.01


def test_refuses_what_it_cannot_place(atlas):
    with pytest.raises(ValueError, match="no region Cube_R.*Cube_L"):
        setup_atlas_source_space(atlas, regions=["Cube_R"])
    with pytest.raises(ValueError, match="No region is left"):
        setup_atlas_source_space(atlas, regions=[])
    image = nib.Nifti1Image(atlas.labels, np.eye(4))
    with pytest.raises(ValueError, match="Pass that subject"):
        setup_atlas_source_space(read_atlas(image, space="subject"))
