"""
Imaging ripples on the cortex
=============================

Virtual sensors say where a ripple was seen, and leakage makes that wider than its source. Two
methods look closer: a dipole says where the centre is, and wMEM (von Ellenrieder et al. 2016)
estimates a patch of cortex. Both work on the result of any detector.
"""

# %%
# Find the ripples
# ----------------
# These ripples come from near the surface, and are strong enough to be seen on the physical
# sensors, as those of the paper were. For your own patient, read the result with
# :func:`mne_ripples.read_ripples`, and the recording as it was analysed.

import mne
import numpy as np

import mne_ripples
from mne_ripples import analysis

mne.set_log_level("WARNING")
patient = mne_ripples.simulation.simulate_patient(
    duration=62.0, sfreq=800.0, snr=25, ripples_per_min=12, foci=[[0.045, 0.02, 0.09]], spacing=10.0
)
raw = patient.raw
ripples = mne_ripples.find_ripples(raw, patient.fwd)


def report(name, positions):
    errors = np.linalg.norm(np.atleast_2d(positions) - patient.foci[0], axis=1)
    print(f"{name}: {1e3 * np.median(errors):.1f} mm from the true source")


# %%
# A dipole for each ripple, and one for the focus
# -----------------------------------------------
# The grid's points are 10 mm apart, but the dipoles may lie between them. Fitting all ripples of
# a focus together averages the noise away, though not the error of the head model.

localization = analysis.localize_ripples(ripples, raw, patient.fwd)
localization.plot()
report("Each ripple", localization.events[["x", "y", "z"]])
report("The focus", localization.foci[["x", "y", "z"]][:1])

# %%
# A patch of cortex
# -----------------
# wMEM needs a forward on the cortical surface. Put your own subject, ``trans`` and head model
# here.

src = mne.setup_source_space(
    patient.subject, "oct6", subjects_dir=patient.subjects_dir, add_dist=False
)
cortical = mne.make_forward_solution(raw.info, patient.trans, src, patient.bem)

# %%
# Each ripple gives a map with a maximum of 1, and the maps are averaged, so a weak ripple counts
# as much as a strong one, and so does a false mark. We take the ripples of the main focus.

events = localization.events.query("focus == 0").index
stc = analysis.apply_wmem(ripples, raw, cortical, events=events)
mne_ripples.viz.plot_wmem(stc, cortical)
report("The peak of wMEM", cortical["source_rr"][stc.data.argmax()])

# %%
# The simulated source is a single point, so the size of this patch is the method's blur. wMEM
# also assumes that currents run at right angles to the cortex, which this source does not: expect
# its peak to be further off than the dipole. For weak or deep ripples it can be centimetres off,
# so trust a map only where the dipoles agree with it.
#
# The map is an ordinary :class:`mne.SourceEstimate`. To see it on the inflated brain::
#
#     lims = [0.3 * stc.data.max(), 0.6 * stc.data.max(), stc.data.max()]
#     stc.plot(subjects_dir=patient.subjects_dir, hemi="both", clim=dict(kind="value", lims=lims))
