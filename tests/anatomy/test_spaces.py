"""No frame is guessed: masks, atlases, ACPC positions, and the MRI that a result was made on."""

import shutil
from types import SimpleNamespace

import mne
import nibabel as nib
import numpy as np
import pytest
from mne.transforms import apply_trans, rotation, translation

import mne_ripples
from mne_ripples.analysis import read_resection
from mne_ripples.anatomy import make_forward, name_positions, read_atlas
from mne_ripples.anatomy._frames import mri_to_acpc, mri_to_scanner
from mne_ripples.anatomy._placement import place
from mne_ripples.anatomy._template import TEMPLATE
from mne_ripples.anatomy._volumes import read_volume

MNI_2MM = nib.affines.from_matvec(2 * np.eye(3), [-90, -126, -72])


def image(sform, qform=(None, 0), shape=(91, 109, 91)):
    values = np.zeros(shape, np.uint8)
    values[62:72, 60:70, 40:50] = 1
    made = nib.Nifti1Image(values, sform[0])
    made.set_sform(*sform)
    made.set_qform(*qform)
    return made


@pytest.fixture(scope="module")
def made(sample, tmp_path_factory):
    """A saved result from a saved forward, on a copy of the subject, with a model of its own."""
    root = tmp_path_factory.mktemp("subjects, copied")
    shutil.copytree(sample.subjects_dir / "sample/mri", root / "sample/mri")
    info = mne.io.read_info(sample.root / "SSS/sample_audvis_trunc_raw_sss.fif")
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    anatomy = dict(subject="sample", subjects_dir=root, trans=sample.mri_to_head)
    src = mne_ripples.setup_grey_matter_source_space(
        "sample", subjects_dir=root, spacing=18, add_interpolator=False
    )
    bem = sample.subjects_dir / "sample/bem/sample-1280-bem-sol.fif"
    mne.write_forward_solution(root / "a-fwd.fif", make_forward(info, src=src, bem=bem, **anatomy))
    fwd = mne.read_forward_solution(root / "a-fwd.fif")
    with info._unlock():
        info.update(sfreq=1000.0, lowpass=330.0, projs=[], proc_history=[])
    raw = mne.io.RawArray(1e-13 * np.random.default_rng(0).normal(size=(102, 20_000)), info)
    with pytest.warns(RuntimeWarning):  # that it is short
        mne_ripples.find_ripples(raw, fwd).save(root / "a-ripples.h5")
    ripples = mne_ripples.read_ripples(root / "a-ripples.h5")
    return SimpleNamespace(root=root, ripples=ripples, fwd=fwd, src=src)


def test_a_given_model_keeps_the_outer_cortex(made):
    assert made.fwd["nsource"] >= 0.98 * made.src[0]["nuse"]


def test_a_result_finds_its_mri_again_or_else_the_template_through_it(made, sample, monkeypatch):
    monkeypatch.delenv("SUBJECTS_DIR", raising=False)
    points = made.fwd["source_rr"]
    in_mri = apply_trans(np.linalg.inv(sample.mri_to_head["trans"]), points)
    assert place(made.ripples).folder == made.root / "sample"
    np.testing.assert_allclose(place(made.ripples).move(points), in_mri, atol=1e-6)
    (made.root / "sample").rename(made.root / "gone")
    try:
        with pytest.warns(RuntimeWarning, match="stands in, through the Talairach"):
            placement = place(made.ripples)
    finally:
        (made.root / "gone").rename(made.root / "sample")
    wanted = apply_trans(mne.read_talxfm("sample", sample.subjects_dir), in_mri)
    assert placement.subject == TEMPLATE
    np.testing.assert_allclose(placement.move(points), wanted, atol=1e-6)


def test_another_subject_of_the_same_name_is_noticed(made, sample, tmp_path):
    shutil.copytree(sample.subjects_dir / "fsaverage", tmp_path / "sample")
    with pytest.warns(RuntimeWarning, match="not the one that the result was made with"):
        place(made.ripples, subjects_dir=tmp_path)


def test_a_masks_header_tells_its_space(made):
    def center(mask, **options):
        return read_resection(mask, made.ripples, **options).points.mean(0)

    bare, scanner = image((MNI_2MM, 2)), translation(3, 8, -5) @ MNI_2MM
    in_mni, own = center(bare, space="mni"), center(image((scanner, 1)))
    np.testing.assert_allclose(center(image((MNI_2MM, 4))), in_mni)
    both = image((MNI_2MM, 4), (scanner, 1))
    np.testing.assert_allclose([center(both), center(both, space="subject")], [in_mni, own])
    with pytest.warns(RuntimeWarning, match="says MNI space"):
        assert np.linalg.norm(center(image((MNI_2MM, 4)), space="subject") - in_mni) > 0.005
    for doubtful in (bare, image((scanner, 3))):
        with pytest.raises(ValueError, match="in doubt. Pass space='mni'"):
            center(doubtful)


def test_a_qform_and_an_sform_that_disagree():
    moved, sheared = translation(0, 9, 0) @ MNI_2MM, MNI_2MM + 0.1 * np.eye(4, k=1) * [0, 1, 0, 0]
    with pytest.raises(ValueError, match="disagree on left and right"):
        read_volume(image((np.diag([-1, 1, 1, 1]) @ MNI_2MM, 2), (MNI_2MM, 1)))
    with pytest.raises(ValueError, match="disagree by up to 9 mm"):
        read_volume(image((moved, 1), (MNI_2MM, 1)))
    with pytest.warns(RuntimeWarning, match="The sform is used"):
        assert np.allclose(read_volume(image((moved, 2), (MNI_2MM, 1)))[1][:3], moved[:3] / 1e3)
    assert np.allclose(read_volume(image((sheared, 1), (sheared, 1)))[1][:3], sheared[:3] / 1e3)


@pytest.mark.parametrize(
    "name, crop, code", [("mni.nii", 0, 2), ("own.nii", 3, 2), ("a.nii", 3, 4)]
)
def test_a_patients_atlas_is_known_whatever_its_name(made, tmp_path, name, crop, code):
    aseg = nib.load(made.root / "sample/mri/aseg.mgz")
    own = nib.Nifti1Image(np.asarray(aseg.dataobj, np.int16), aseg.affine).slicer[crop:]
    own.set_sform(own.affine, code)
    nib.save(own, tmp_path / name)
    points = made.fwd["source_rr"]
    names = name_positions(points, made.ripples, atlas=tmp_path / name)
    assert names["region"].tolist() == name_positions(points, made.ripples)["region"].tolist()


def test_an_mni_atlas_is_known_whatever_its_name(made, data_path, tmp_path):
    aal = nib.load(data_path / "aal/aal.nii.gz").slicer[8::3, 8::3, 8::3]
    nib.save(nib.MGHImage(np.asarray(aal.dataobj, np.uint8), aal.affine), tmp_path / "aseg.mgz")
    found, stated = (
        name_positions(made.fwd["source_rr"], made.ripples, atlas=atlas)["region"].tolist()
        for atlas in (tmp_path / "aseg.mgz", read_atlas(aal, space="mni"))
    )
    assert found == stated


def test_an_atlas_of_doubtful_space_is_refused(made):
    cube = nib.Nifti1Image(np.ones((4, 4, 4), np.uint8), translation(20, 10, 20))
    with pytest.raises(ValueError, match="Neither the atlas's header nor its fit"):
        name_positions([0, 0, 0.04], made.ripples, atlas=cube)
    aseg = nib.load(made.root / "sample/mri/aseg.mgz")
    renumbered = nib.Nifti1Image(np.uint8(aseg.get_fdata() > 0), aseg.affine)
    template = SimpleNamespace(subject=TEMPLATE, head_to_mri=np.eye(4))
    with pytest.raises(ValueError, match="subject's own space"):
        name_positions([0, 0, 0.04], SimpleNamespace(source_space=template), atlas=renumbered)


def test_acpc_is_the_scanners_frame_only_on_an_aligned_t1(tmp_path):
    (tmp_path / "p/mri/transforms").mkdir(parents=True)
    nib.save(nib.MGHImage(np.ones((8,) * 3, np.uint8), np.eye(4)), tmp_path / "p/mri/T1.mgz")
    to_scanner = mri_to_scanner("p", tmp_path)

    def to_acpc(rigid):
        numbers = " ".join(map(str, (np.diag([1.1, 1.05, 1.15, 1]) @ rigid)[:3].ravel()))
        (tmp_path / "p/mri/transforms/talairach.xfm").write_text(f"Linear_Transform =\n{numbers};")
        return mri_to_acpc("p", tmp_path)

    np.testing.assert_allclose(to_acpc(translation(0, 2, -1) @ rotation(0.03)), to_scanner)
    with pytest.warns(RuntimeWarning, match="from being ACPC-aligned"):
        found = to_acpc(translation(4, -20, 10) @ rotation(0.3))
    wanted = translation(0.004, -0.02, 0.01) @ rotation(0.3) @ to_scanner
    np.testing.assert_allclose(found, wanted, atol=1e-6)


def test_electrodes_in_a_templates_space_do_not_pass_for_head_positions():
    positions = mne.channels.make_standard_montage("fsaverage_1020").get_positions()["ch_pos"]
    info = mne.create_info(list(positions), 1000.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    with pytest.raises(ValueError, match="not in the head frame"):
        make_forward(info, trans="fsaverage", subject=TEMPLATE)
