from dataclasses import dataclass

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from mne.transforms import apply_trans, rotation, translation

import mne_ripples
from mne_ripples.anatomy import get_template_subject
from mne_ripples.anatomy._placement import place
from mne_ripples.anatomy._template import template_head_to_mri
from mne_ripples.detectors import Findings
from mne_ripples.simulation import plant_ripples
from mne_ripples.viz._slices import draw_slices

RIGHT_TEMPORAL = np.array([56.0, -22.0, -8.0])  # MNI, mm


def pixel(image, point):
    left, _, bottom, _ = image.get_extent()
    return image.get_array()[int(point[1] - bottom), int(point[0] - left)]


@pytest.mark.filterwarnings("ignore:.*60 s:RuntimeWarning")
@pytest.mark.parametrize("subject", ["template", "sample"])
def test_a_right_temporal_ripple_shows_there(subject, request):
    if subject == "sample":
        root = request.getfixturevalue("data_path") / "mne-testing-data"
        subjects_dir = root / "subjects"
        trans = mne.read_trans(root / "MEG/sample/sample_audvis_trunc-trans.fif")
    else:
        subject, subjects_dir = get_template_subject()
        turn = translation(0.006, -0.004, 0.005) @ rotation(0.15, -0.1, 0.25)
        trans = mne.Transform("head", "mri", template_head_to_mri() @ turn)
    head_to_mni = mne.read_talxfm(subject, subjects_dir)["trans"] @ trans["trans"]
    focus = apply_trans(np.linalg.inv(head_to_mni), RIGHT_TEMPORAL / 1e3)
    info = mne.channels.read_meg_canonical_info("ctf151")
    info["dev_head_t"]["trans"][:3, 3] = 0, 0.015, 0.07
    src = mne_ripples.setup_grey_matter_source_space(
        subject, subjects_dir=subjects_dir, spacing=9, add_interpolator=False
    )
    sphere = mne.make_sphere_model((0, 0.01, 0.045), None)
    fwd = mne.make_forward_solution(info, trans, src, sphere)
    noise = mne.io.RawArray(1e-13 * np.random.default_rng(0).normal(size=(151, 15000)), info)
    raw, truth = plant_ripples(noise, fwd, snr=10, foci=focus)
    ripples = mne_ripples.find_ripples(raw, fwd)

    figure = ripples.plot_slices(subjects_dir=subjects_dir)
    planted = 1e3 * apply_trans(head_to_mni, truth.loc[0, ["x", "y", "z"]].to_numpy(float))
    assert np.linalg.norm(planted - RIGHT_TEMPORAL) < 9
    coronal, sagittal = figure.axes[6:8]
    for ax, plane in ((coronal, [0, 2]), (sagittal, [1, 2])):
        dots = np.asarray(ax.collections[0].get_offsets())
        assert np.linalg.norm(np.median(dots, axis=0) - planted[plane]) < 5
        assert pixel(ax.images[0], planted[plane]) > 20  # on the brain
        assert tuple(pixel(ax.images[1], planted[plane])[:3]) == (1, 0, 0)  # at the top rate
    for ax in figure.axes[:7]:
        assert not ax.images[1].get_array()[:, :95, 3].any()  # Nothing is painted on the left.
    letters = {text.get_text(): text.get_position()[0] for text in coronal.texts}
    assert letters["L"] < 0.5 < letters["R"] and not coronal.xaxis_inverted()
    assert all([t.get_text() for t in ax.texts[:2]] == ["L", "R"] for ax in figure.axes[:7])
    assert coronal.texts[2].get_text() == "1"
    assert figure.axes[7].get_title().endswith("(R)")


def test_the_slices_show_the_results_own_rates(ripples):
    bar = ripples.plot_slices(n_slices=1).axes[-1]
    assert bar.get_ylim()[1] == pytest.approx(ripples.rates()["rate"].max())
    assert bar.get_ylim()[1] == pytest.approx(ripples.to_stc().data.max())
    assert bar.get_ylabel() == "Ripples a minute"


def test_coverage_is_the_same_from_a_result_a_forward_and_a_source_space(patient, ripples):
    src = mne_ripples.setup_grey_matter_source_space(spacing=10, add_interpolator=False)
    dots, old = [], ripples.copy()
    del old.sensors["detection_limit"]
    for what in (old, patient.fwd, src):
        figure = mne_ripples.viz.plot_coverage(what, n_slices=1)
        dots.append(np.sort(figure.axes[0].collections[0].get_offsets(), axis=0))
    assert len(dots[0]) > 50
    assert np.allclose(dots[0], dots[1], atol=0.01) and np.allclose(dots[0], dots[2], atol=0.01)


def test_the_thalamus_looks_worse_seen_than_the_convexity(ripples):
    figure = ripples.plot_coverage(n_slices=1)
    image = figure.axes[1].images[1]  # coronal, through the hippocampus
    lateral = np.asarray(image.get_array())[:, 95 + 55 :]  # beyond x = 55 mm
    deep, shallow = pixel(image, (10, 6)), lateral[lateral[..., 3] > 0].mean(axis=0)
    assert deep[3] and deep[:3].sum() < 0.6 * shallow[:3].sum()
    assert figure.axes[-1].get_ylabel() == "Seen from (nAm)"


def test_a_lone_mark_stays_pale(ripples):
    lone = ripples.copy()
    lone.events.loc[lone.accepted.index[1:], "rejected"] = "muscle"
    figure = lone.plot_slices(n_slices=1)
    assert "no focus" in figure.get_suptitle()
    assert figure.axes[-1].get_ylim()[1] == pytest.approx(4 * lone.rate)
    assert 0 < max(ax.images[1].get_array()[..., 3].max() for ax in figure.axes[:3]) < 0.4


@dataclass(frozen=True)
class OneMark:
    name = "one_mark"
    band = (80.0, 250.0)

    def find(self, recording):
        row = dict(sample=500, n_samples=50, sensor=recording.ch_names[0], rejected="")
        return Findings(pd.DataFrame([row]), pd.DataFrame([row | dict(event=0)]), self.band)


def test_a_discrete_space_with_no_subject_is_drawn_with_a_warning(patient):
    points = patient.foci + np.array([[0, 0, 0], [-0.09, 0, 0], [-0.04, 0.04, 0.03]])
    src = mne.setup_volume_source_space(pos=dict(rr=points, nn=np.ones((3, 3))))
    fwd = mne.make_forward_solution(patient.raw.info, None, src, patient.bem)
    with pytest.warns(RuntimeWarning, match="template stands in"):
        figure = mne_ripples.viz.plot_coverage(fwd, n_slices=1)
    assert "not fitted to this head" in figure.get_supxlabel()
    with pytest.raises(ValueError, match="outside the MRI"):
        far = mne.Transform("head", "mri", translation(z=0.3))
        mne_ripples.viz.plot_coverage(fwd, subject="fsaverage", trans=far)


def test_sensors_outside_the_head_are_never_drawn_as_sources(patient):
    found = mne_ripples.find_ripples(patient.raw.copy().crop(0, 2), method=OneMark())
    with pytest.raises(ValueError, match="Pass a forward"):
        found.plot_slices()
    assert not plt.get_fignums()


def test_with_no_positions_the_slices_cover_the_brain(ripples):
    levels = [cut.level for cut in draw_slices(place(ripples), [], 6).cuts if cut.axis == 2]
    assert len(levels) == 6 and np.diff(levels).min() > 10
