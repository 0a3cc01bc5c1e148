"""Each run's electrodes, from BIDS tables in any frame."""

import json
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from mne.transforms import apply_trans, rotation

from mne_ripples.anatomy._template import template_fiducials, template_head_to_mri
from mne_ripples.pipeline._electrodes import place_contacts, place_scalp_electrodes
from mne_ripples.pipeline._job import Job
from mne_ripples.pipeline._settings import Settings
from mne_ripples.preprocessing._channels import channel_positions

HEAD = np.array([[0.03, 0.01, 0.04], [0.04, 0.01, 0.04], [-0.03, 0.02, 0.06]])


def recording(kind, names=("A1", "A2", "B1")):
    return mne.io.RawArray(np.zeros((3, 10)), mne.create_info(list(names), 1000.0, kind))


def write(folder, stem, points, system, names=("A1", "A2", "B1"), **more):
    folder.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame(1e3 * points, columns=list("xyz")).assign(name=names)
    table.to_csv(folder / f"{stem}_electrodes.tsv", sep="\t", index=False)
    prefix = {"eeg": "EEG", "ieeg": "iEEG"}[folder.name]
    fields = {f"{prefix}CoordinateSystem": system, f"{prefix}CoordinateUnits": "mm"}
    (folder / f"{stem}_coordsystem.json").write_text(json.dumps(fields | more))
    return folder / f"sub-1_task-a_run-1_{folder.name}.vhdr"


def test_each_run_takes_its_own_table(tmp_path):
    folder, second = tmp_path / "sub-1/ieeg", ("C1", "C2", "B1")
    paths = [folder / f"sub-1_task-a_run-{run}_ieeg.vhdr" for run in (1, 2)]
    job = Job("1", paths, Path("out"), Settings(), True)
    moved = HEAD + [[0, 0.02, 0], [0, 0.02, 0], [0, 0.001, 0]]
    write(folder, "sub-1", HEAD, "CapTrak")
    write(folder, "sub-1_run-2", moved, "CapTrak", second)
    raws = [recording("seeg"), recording("seeg", second)]
    place_contacts(raws, job)
    np.testing.assert_allclose([channel_positions(raw.info) for raw in raws], [HEAD, moved])
    write(folder, "sub-1_run-2", moved, "CapTrak")
    with pytest.raises(ValueError, match="put A1, A2 up to 20 mm from.*cannot be pooled"):
        place_contacts([recording("seeg"), recording("seeg")], job)


@pytest.mark.parametrize("system", ["fsaverage", "Other", "ScanRAS", "both"])
def test_scalp_electrodes_reach_the_head_frame(tmp_path, system):
    folder, raw = tmp_path / "sub-1/eeg", recording("eeg")
    in_mri = apply_trans(template_head_to_mri(), HEAD)
    if system in ("Other", "ScanRAS"):
        turn = rotation(0.4, 0.1, 1.5)
        fiducials = (1e3 * apply_trans(turn, template_fiducials())).tolist()
        landmarks = dict(
            AnatomicalLandmarkCoordinates=dict(zip(("LPA", "NAS", "RPA"), fiducials, strict=True)),
            AnatomicalLandmarkCoordinateSystem=system,
            AnatomicalLandmarkCoordinateUnits="mm",
        )
        path = write(folder, "sub-1", apply_trans(turn, in_mri), system, **landmarks)
    elif system == "both":
        write(folder, "sub-1_space-MNI305", in_mri + 0.01, "MNI305")
        path = write(folder, "sub-1_space-CapTrak", HEAD, "CapTrak")
    else:
        path = write(folder, "sub-1_space-fsaverage", in_mri, system)
    assert place_scalp_electrodes(raw, path, Settings()) == (system == "fsaverage")
    np.testing.assert_allclose(channel_positions(raw.info), HEAD, atol=1e-4)


def test_scalp_electrodes_in_an_unknown_frame_lose_their_positions(tmp_path):
    path, raw = write(tmp_path / "sub-1/eeg", "sub-1", HEAD, "Other"), recording("eeg")
    as_read = dict(zip(raw.ch_names, HEAD, strict=True))
    raw.set_montage(mne.channels.make_dig_montage(as_read, coord_frame="head"))
    with pytest.warns(RuntimeWarning, match="does not state a known frame.*electrode_frame|frame="):
        place_scalp_electrodes(raw, path, Settings())
    assert np.isnan(channel_positions(raw.info)).all()
