from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

from mne_ripples.preprocessing import Recording
from mne_ripples.virtual_sensors._implant import XYZ, assign_sources, electrode_table, implant

POINTS = np.array([[0.04, 0.0, 0.03], [0.05, 0.0, 0.03]])
RADII = {"depth": 0.005, "subdural": 0.015}


def test_all_forms_give_the_same_table(tmp_path):
    fname = tmp_path / "sub-01_electrodes.tsv"
    fname.write_text("name\tx\ty\tz\ttype\nE1\t40\t0\t30\tdepth\nE2\t50\t0\t30\tgrid\n")
    (tmp_path / "sub-01_coordsystem.json").write_text(
        '{"iEEGCoordinateSystem": "CapTrak", "iEEGCoordinateUnits": "mm"}'
    )
    fiducials = {"nasion": [0, 0.1, 0.5], "lpa": [-0.08, 0, 0.5], "rpa": [0.08, 0, 0.5]}
    ch_pos = dict(zip(["E1", "E2"], POINTS + [0, 0, 0.5], strict=True))
    for form in (POINTS, POINTS.tolist(), mne.channels.make_dig_montage(ch_pos, **fiducials)):
        table = electrode_table(form, ["depth", "subdural"])
        pd.testing.assert_frame_equal(table, electrode_table(fname), check_dtype=False)


@pytest.mark.parametrize(
    "electrodes, kind, message",
    [
        (POINTS.T, None, "shape"),
        (POINTS * np.nan, None, "missing positions"),
        (POINTS, "ecog", "'depth' or 'subdural'"),
        (POINTS, ["depth"], "each of the 2"),
        (pd.DataFrame(POINTS, columns=XYZ).assign(frame="mni"), None, "frame 'mni'"),
        (pd.DataFrame(POINTS, columns=XYZ).assign(name="A"), None, "more than once"),
        (mne.channels.make_dig_montage({"A": POINTS[0]}), None, "frame 'unknown'"),
    ],
)
def test_bad_electrodes_are_refused(electrodes, kind, message):
    with pytest.raises(ValueError, match=message):
        electrode_table(electrodes, kind)


def test_a_source_goes_to_the_nearest_contact_that_reaches_it():
    sources, contacts = np.outer([-6, 4, 6, 9, 25, 27], [1, 0, 0]), np.outer([0, 16], [1, 0, 0])
    assert assign_sources(sources, contacts, np.array([5, 10])).tolist() == [-1, 0, 1, 1, 1, -1]


@pytest.fixture(scope="module")
def implanted(patient):
    recording = Recording(patient.raw.copy().crop(0, 10), patient.fwd)
    cov = recording.covariance((80, 200))

    def make(electrodes, field=recording.lead_field):
        return implant(
            recording, field, electrode_table(electrodes, "subdural"), RADII, cov, cov, 0.05
        )

    return make, recording


def test_opposite_sources_do_not_cancel(patient, implanted):
    make, recording = implanted
    one = recording.lead_field.take([100])
    one = replace(one, gain=one.gain[:, :, :1])
    pair = replace(one.take([0, 0]), gain=np.concatenate([one.gain, -one.gain], axis=1))
    np.testing.assert_allclose(
        make(one.positions, pair).weights, make(one.positions, one).weights, rtol=1e-6
    )


def test_the_mri_frame_is_moved_to_the_head(patient, implanted):
    make, recording = implanted
    in_mri = mne.transforms.apply_trans(recording.source_space.head_to_mri, patient.foci[0])
    montage = mne.channels.make_dig_montage({"A1": in_mri}, coord_frame="mri")
    with pytest.warns(RuntimeWarning, match="taken as fsaverage's"):
        np.testing.assert_allclose(make(montage).positions[0], patient.foci[0], atol=1e-7)


def test_electrodes_with_no_source_are_reported(patient, implanted):
    with pytest.warns(RuntimeWarning, match="1 of 2 electrodes.*E2"):
        assert implanted[0](np.array([patient.foci[0], [0.2, 0, 0]])).names == ["E1"]
    with pytest.raises(ValueError, match="in metres"):
        implanted[0](1e3 * POINTS)
