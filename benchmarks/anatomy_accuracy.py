"""Measure the grey-matter grid and the scaled template against FreeSurfer, on one real subject.

python benchmarks/anatomy_accuracy.py PATH_TO_MNE_TESTING_DATA
"""

import sys
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
from mne.transforms import apply_trans

from mne_ripples import setup_grey_matter_source_space
from mne_ripples.anatomy import make_forward

CORTEX, CEREBELLUM = (3, 42), (8, 47)
OTHER_GREY = (10, 11, 12, 13, 17, 18, 26, 49, 50, 51, 52, 53, 54, 58)

mne.set_log_level("warning")
root = Path(sys.argv[1])
subjects_dir = root / "subjects"
aseg = nib.load(subjects_dir / "sample/mri/aseg.mgz")
labels = aseg.get_fdata()


def grid(**options):
    """Return the grid's points in the MRI frame, and their labels."""
    src = setup_grey_matter_source_space(
        "sample", subjects_dir=subjects_dir, add_interpolator=False, **options
    )
    points = src[0]["rr"][src[0]["vertno"]]
    voxels = apply_trans(np.linalg.inv(aseg.header.get_vox2ras_tkr()), 1e3 * points)
    return points, labels[tuple(np.rint(voxels).astype(int).T)]


points, from_aseg = grid()
all_grey = np.isin(labels, CORTEX + CEREBELLUM + OTHER_GREY).astype(np.float32)
from_map = grid(grey_matter=nib.Nifti1Image(all_grey, aseg.affine))[1]
kept = np.isin(from_map, CORTEX).sum() / np.isin(from_aseg, CORTEX).sum()
print(f"From the aseg: {len(points)} points")
print(f"From a map: {kept:.1%} of the cortex, {np.isin(from_map, CEREBELLUM).sum()} in cerebellum")

info = mne.io.read_info(root / "SSS/sample_audvis_trunc_raw_sss.fif")
info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
head_to_mri = mne.read_trans(root / "MEG/sample/sample_audvis_trunc-trans.fif")["trans"]
fitted = np.linalg.inv(make_forward(info, spacing=30)["mri_head_t"]["trans"])
by_head_shape = apply_trans(fitted @ np.linalg.inv(head_to_mri), points)
by_mri = apply_trans(mne.read_talxfm("sample", subjects_dir), points)
median, high = 1e3 * np.percentile(np.linalg.norm(by_head_shape - by_mri, axis=1), [50, 95])
print(f"Template by head shape against MRI: median {median:.0f} mm, 95% within {high:.0f} mm")
