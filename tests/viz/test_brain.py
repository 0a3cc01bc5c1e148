import shutil

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from mne.transforms import apply_trans, rotation, translation
from numpy.testing import assert_allclose

import mne_ripples
from mne_ripples.analysis import read_resection
from mne_ripples.anatomy._template import TEMPLATE
from mne_ripples.viz._selection import Selected, selection_of

RIGHT_TEMPORAL = np.array([56.0, -18.0, -16.0])  # mm on the template: the middle temporal gyrus
XYZ = ["x", "y", "z"]


@pytest.fixture
def plot(display):
    brains = []

    def plot(ripples, **options):
        brains.append(ripples.plot_brain(show=False, **options))
        return brains[-1]

    yield plot
    for brain in set(brains):
        if brain.plotter is not None:
            brain.close()


def center(brain, name):
    return brain.plotter.renderers[0].actors[f"ripples_{name}"].mapper.dataset.points.mean(axis=0)


def text(brain, name, view=0):
    return brain.plotter.renderers[view].actors[f"ripples_{name}"].GetInput()


def test_a_right_temporal_ripple_shows_there(plot, patient, tmp_path):
    # The head is turned and shifted against the MRI, by far more than the tolerance below.
    matrix = translation(0.006, -0.008, 0.004) @ rotation(0.1, -0.1, 0.25) @ patient.trans["trans"]
    trans = mne.Transform("head", "mri", matrix)
    focus = apply_trans(np.linalg.inv(matrix), RIGHT_TEMPORAL / 1e3)
    assert np.linalg.norm(1e3 * apply_trans(patient.trans, focus) - RIGHT_TEMPORAL) > 15
    grid = RIGHT_TEMPORAL + 10 * (np.argwhere(np.ones((3, 3, 3))) - [2, 1, 1])
    grid = np.vstack([grid, grid * [-1, 1, 1]]) / 1e3
    src = mne.setup_volume_source_space(
        TEMPLATE, dict(rr=grid, nn=grid * 0 + [0, 0, 1]), subjects_dir=patient.subjects_dir
    )
    sphere = mne.make_sphere_model(patient.bem["r0"], None)
    fwd = mne.make_forward_solution(patient.raw.info, trans, src, sphere)
    raw = mne_ripples.simulation.simulate_patient(
        duration=61.0, snr=8, foci=[focus], artifacts=False, spacing=20.0
    ).raw
    ripples = mne_ripples.find_ripples(raw, fwd)
    mask = np.zeros((20, 20, 20), np.uint8)
    mask[5:15, 5:15, 5:15] = 1
    affine = nib.affines.from_matvec(np.diag([-2.0, 2, 2]), RIGHT_TEMPORAL - [-19, 19, 19])
    nib.save(nib.Nifti1Image(mask, affine), tmp_path / "resection.nii")
    spike = mne.Dipole([0.0], [focus + [0, 0.02, 0]], [1e-7], [[0, 1.0, 0]], [90.0])

    resection = read_resection(tmp_path / "resection.nii", ripples, space="mni")
    brain = plot(ripples, resection=resection, spikes=spike)
    assert isinstance(brain, mne.viz.Brain)
    assert np.linalg.norm(np.median(brain._foci_data["vol"]["foci"], 0) - RIGHT_TEMPORAL) < 6
    assert np.linalg.norm(center(brain, "rates") - RIGHT_TEMPORAL) < 15
    assert_allclose(center(brain, "resection"), RIGHT_TEMPORAL, atol=3)  # MNI152 against MNI305
    assert_allclose(center(brain, "spikes"), 1e3 * apply_trans(trans, spike.pos[0]), atol=4)
    rates = brain.plotter.renderers[0].actors["ripples_rates"].mapper.dataset["value"]
    assert rates.max() == pytest.approx(ripples.rates()["rate"].max())
    assert "Ripples a minute" in brain.plotter.scalar_bars
    assert "Template" in text(brain, "note0")

    # In the picture from above, the red lies on the side of the letter R, which is the right.
    image = brain.screenshot().astype(int)
    above = image[:, : image.shape[1] // 2]
    columns = np.nonzero(above[..., 0] - above[..., 2] > 60)[1]
    assert len(columns) > 20 and columns.min() > above.shape[1] / 2
    top, side = brain.plotter.renderers
    assert top.actors["ripples_R"].GetPosition()[0] > 0 > top.actors["ripples_L"].GetPosition()[0]
    assert side.camera.position[0] > 100
    assert [side.actors[f"ripples_{s}"].GetVisibility() for s in "LR"] == [False, True]

    selection = selection_of(ripples)
    selection.publish(Selected(focus, "1.000 s"))
    assert_allclose(center(brain, "selected"), RIGHT_TEMPORAL, atol=0.1)
    assert "1.000 s" in text(brain, "selected_text", 1)
    selection.publish(None)
    assert "ripples_selected" not in top.actors
    brain.close()
    selection.publish(Selected(focus, "1.000 s"))
    assert not selection.listeners


def test_a_patient_without_surfaces_goes_to_the_template(plot, ripples, patient, tmp_path):
    folder = tmp_path / "patient" / "mri"
    (folder / "transforms").mkdir(parents=True)
    for name in ("T1.mgz", "orig.mgz"):
        shutil.copy(patient.subjects_dir / TEMPLATE / "mri" / name, folder)
    (folder / "transforms" / "talairach.xfm").write_text(
        "MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n"
        "0.9 0 0 2\n0 1.1 0 -12\n0 0 1 7;\n"
    )
    sequence = pd.DataFrame(patient.foci[0] + [[0, 0, 0], [0, 0.02, 0]], columns=XYZ)
    anatomy = dict(subject="patient", subjects_dir=tmp_path, trans=patient.trans)
    brain = plot(ripples, sequence=sequence.assign(latency=[0, 0.012]), **anatomy)
    expected = mne.head_to_mni(sequence.to_numpy(), "patient", patient.trans, tmp_path)
    balls = brain.plotter.renderers[0].actors["ripples_sequence"].mapper.dataset
    for latency, position in zip((0, 12), expected, strict=True):
        assert_allclose(balls.points[balls["value"] == latency].mean(0), position, atol=0.1)
    assert list(brain.plotter.scalar_bars.keys()) == ["Latency (ms)"]


def test_draws_into_the_users_brain(plot, ripples, patient):
    options = dict(subjects_dir=patient.subjects_dir, size=200, show=False)
    brain = mne.viz.Brain(TEMPLATE, units="m", **options)
    brain.show_view("caudal")
    camera, ripples = brain.plotter.camera.position, ripples.copy()
    for event in ripples.accepted.index[1:]:
        ripples.set_verdict(event, False)
    assert plot(ripples, brain=brain) is brain
    assert_allclose(brain.plotter.camera.position, camera)
    expected = apply_trans(ripples.source_space.head_to_mri, ripples.accepted[XYZ].to_numpy())
    assert_allclose(brain._foci_data["vol"]["foci"], expected)
    assert text(brain, "title") == "1 ripple"

    # Drawing again replaces the earlier picture.
    n_actors = len(brain.plotter.actors)
    plot(ripples, brain=brain)
    assert len(brain.plotter.actors) == n_actors
    assert len(selection_of(ripples).listeners) == 1
    ripples.set_verdict(ripples.accepted.index[0], False)
    plot(ripples, brain=brain)
    assert text(brain, "title") == "0 ripples"
    assert "ripples_rates" not in brain.plotter.actors
    assert not brain.plotter.scalar_bars

    inflated = mne.viz.Brain(TEMPLATE, surf="inflated", **options)
    with pytest.raises(ValueError, match="wrong place.*pial"):
        ripples.plot_brain(brain=inflated)
    inflated.close()
    with pytest.raises(TypeError, match="open mne.viz.Brain"):
        ripples.plot_brain(brain=inflated)


def test_wrong_input_is_refused(plot, ripples):
    with pytest.raises(ValueError, match="millimetres"):
        plot(ripples, spikes=pd.DataFrame([[50.0, 0, 30]], columns=XYZ))
    with pytest.raises(TypeError, match="get_sequence"):
        plot(ripples, sequence=3)
    unplaced = ripples.copy()
    unplaced.sensors[XYZ] = np.nan
    with pytest.raises(ValueError, match="no positions"):
        plot(unplaced)
