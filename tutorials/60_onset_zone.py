"""
Where ripples start, and whether it was removed
===============================================

A ripple often spreads over several centimetres within a few tens of milliseconds. Tamilia et al.
(2021) found that removing the place where it *starts* predicted freedom from seizures better than
removing the places that it reaches. Here we find that place, and compare it with a resection and
with the spikes.
"""

# %%
# A patient whose ripples spread
# ------------------------------
# Each ripple starts in the right temporal lobe and travels 45 mm forwards. For your own patient,
# use ``ripples = mne_ripples.read_ripples("sub-01-ripples.h5")``. If you have reviewed it, only
# the ripples that you accepted count.

import mne
import nibabel as nib
import numpy as np

import mne_ripples
from mne_ripples import analysis

mne.set_log_level("WARNING")
patient = mne_ripples.simulation.simulate_patient(
    duration=62.0, sfreq=800.0, snr=12, ripples_per_min=30, spread=True, spacing=8.0
)
raw = patient.raw
ripples = mne_ripples.find_ripples(raw, patient.fwd)
propagation = mne_ripples.find_propagation(ripples)
print(propagation)

# %%
# One sequence
# ------------
# A sequence is at least three ripples that overlap in time at neighbouring places. Those that
# begin within 10 ms of the first are its onsets. To see it in three dimensions, call
# ``ripples.plot_brain(sequence=propagation.get_sequence())``.

propagation.plot_sequence(raw)

# %%
# The two zones
# -------------
# The ripple zone is where ripples are most frequent, and the ripple onset zone is where most
# sequences start. That is not the seizure onset zone, which clinicians read from seizures. Both
# zones are tables of positions, in metres in the head frame.

propagation.plot()
for name in ("ripple_zone", "onset_zone"):
    center = getattr(propagation, name)[["x", "y", "z"]].mean()
    print(f"{name}: {1e3 * np.linalg.norm(center - patient.foci[0]):.0f} mm from the true start")

# %%
# The resection and the spikes
# ----------------------------
# We draw a cavity of 24 mm around the true start, in MNI space. Yours would be a mask on the
# patient's MRI: ``analysis.read_resection("cavity.nii.gz", ripples, subjects_dir=subjects_dir)``.

place = mne_ripples.anatomy.name_positions(patient.foci, ripples)
corner = 1e3 * place[["mni_x", "mni_y", "mni_z"]].to_numpy()[0] - 12
ball = np.linalg.norm(np.mgrid[-12:13, -12:13, -12:13], axis=0) <= 12
mask = nib.Nifti1Image(ball.astype("uint8"), nib.affines.from_matvec(np.eye(3), corner))
resection = analysis.read_resection(mask, ripples, space="mni")

# %%
# Spikes come from your annotations. If their dipoles are fitted already, use
# ``analysis.read_spikes("spikes.dip")``. We fit only the peaks here, to save time.

raw.set_annotations(mne.Annotations(patient.spikes["onset"], 0, "spike"))
spikes = analysis.fit_spikes(raw, patient.bem, step=0.05)
print(spikes)
print(f"{analysis.flag_spike_ripples(ripples, raw).mean():.0%} of the ripples ride on a spike")

# %%
# Was it removed?
# ---------------
# A position counts as resected within 10 mm of the cavity. The surgeon took the ripple onset
# zone, and left most of the tissue that the ripples spread to. The full table also
# :ref:`grades <grades>` the agreement by lobe.

concordance = analysis.compare_zones(propagation, resection=resection, spikes=spikes)
concordance.plot()
print(concordance.summary[["zone", "reference", "n", "distance", "overlap_percent"]].round(3))

# %%
# With one such result for each patient, :func:`~mne_ripples.analysis.predict_outcomes` tests
# whether removing the zone predicts the outcome. See :doc:`/analysis/outcomes`.
