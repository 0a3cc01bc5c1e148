import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from mne.transforms import apply_trans

from mne_ripples.anatomy import get_template_subject, place_contacts

POINTS = np.array([[-0.04, -0.01, 0.0], [-0.035, -0.01, 0.0], [0.03, 0.02, 0.03]])


def contacts(frame):
    table = pd.DataFrame(POINTS, columns=["x", "y", "z"])
    return table.assign(name=["A1", "A2", "B1"], frame=frame)


def positions(raw):
    return np.array([ch["loc"][:3] for ch in raw.info["chs"]])


@pytest.fixture
def raw():
    return mne.io.RawArray(np.zeros((3, 10)), mne.create_info(["B1", "A1", "A2"], 1000.0, "seeg"))


def test_template_contacts_land_where_mne_puts_them(raw):
    placed, trans = place_contacts(raw, contacts("mni_tal"))
    lpa, nasion, rpa = (
        point["r"] for point in mne.coreg.get_mni_fiducials(*get_template_subject())
    )
    named = dict(zip(["A1", "A2", "B1"], POINTS, strict=True))
    montage = mne.channels.make_dig_montage(named, nasion, lpa, rpa, coord_frame="mri")
    expected = raw.copy().set_montage(montage, verbose="error")
    np.testing.assert_allclose(positions(placed), positions(expected), atol=1e-4)
    np.testing.assert_allclose(apply_trans(trans, positions(placed)), POINTS[[2, 0, 1]], atol=1e-7)
    assert np.isnan(positions(raw)).all()


def test_scanner_contacts_return_to_their_voxels(raw, data_path):
    subjects_dir = data_path / "mne-testing-data" / "subjects"
    placed, trans = place_contacts(
        raw, contacts("ras"), subject="sample", subjects_dir=subjects_dir
    )
    header = nib.load(subjects_dir / "sample" / "mri" / "T1.mgz").header
    in_mri = 1e3 * apply_trans(trans, positions(placed))
    voxels = apply_trans(np.linalg.inv(header.get_vox2ras_tkr()), in_mri)
    expected = apply_trans(header.get_ras2vox(), 1e3 * POINTS[[2, 0, 1]])
    np.testing.assert_allclose(voxels, expected, atol=0.01)


def test_a_frame_or_a_unit_is_never_guessed(raw):
    with pytest.raises(ValueError, match="patient's MRI .ras.*Pass subject"):
        place_contacts(raw, contacts("ras"))
    with pytest.raises(ValueError, match="lacks the column frame"):
        place_contacts(raw, contacts("mni").drop(columns="frame"))
    with pytest.raises(ValueError, match="millimetres"):
        place_contacts(raw, contacts("mni").assign(x=1e3 * POINTS[:, 0]))
