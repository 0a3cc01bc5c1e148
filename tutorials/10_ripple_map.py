"""
.. _tut-ripple-map:

============================
From a recording to its foci
============================

Ripples are bursts of 80 to 250 Hz that last a few cycles and mark epileptic tissue. In MEG most
are too weak to see on the sensors. Here we find them in a recording, and answer what a surgical
conference asks: which foci are real, where the recording was blind, and how to get the map into
the hospital's own viewer.
"""

# %%
# The recording
# -------------
#
# We simulate a minute of Neuromag data, so that we know the answer. The patient has a focus in
# the right temporal lobe, and also spikes, muscle activity, mains and two faulty sensors.

import tempfile
from pathlib import Path

import mne_ripples

patient = mne_ripples.simulation.simulate_patient(duration=64.0, snr=(4, 6, 8))
raw = patient.raw
raw

# %%
# With your own data, read the file as it was recorded. It must not be low-passed below 250 Hz.
# Mark bad stretches with annotations that start with ``BAD``, as usual in MNE::
#
#     raw = mne.io.read_raw("sub-01_task-rest_meg.fif")
#
# Where to look
# -------------
#
# Ripples are sought at each source of a forward solution. With no MRI, the template brain is
# scaled to the digitised head. We use a grid of 8 mm to be quick; the default is 5 mm.

fwd = mne_ripples.anatomy.make_forward(raw.info, spacing=8.0)

# %%
# The patient's own MRI is better than the template. Name the subject here, and pass
# ``subjects_dir`` to the foci, the maps and the report below::
#
#     fwd = mne_ripples.anatomy.make_forward(
#         raw.info, subject="sub-01", subjects_dir=subjects_dir, trans="sub-01-trans.fif"
#     )
#
# Find the ripples
# ----------------

ripples = mne_ripples.find_ripples(raw, fwd)
ripples

# %%
# Which foci are real
# -------------------
#
# Noise gives a few marks too, but scatters them. :func:`mne_ripples.find_foci` lists the places
# where marks gather more than it would have them. ``p_value`` is the chance that noise gives such
# a cluster anywhere, and ``error`` is how far off the position may be, in metres.

foci = mne_ripples.find_foci(ripples)
foci[["side", "lobe", "n_ripples", "rate", "p_value", "error", "on_spike", "steady"]]

# %%
# The map rings each focus. Marks that chance explains stay pale.

ripples.plot_slices()

# %%
# Where it was blind
# ------------------
#
# No ripples in a place means little if none could have been seen there. This is the smallest
# ripple that each place would have shown in this recording's noise. The dark, deep places need
# one several times as strong as the convexity does.

ripples.plot_coverage()

# %%
# Ripples on spikes
# -----------------
#
# Healthy cortex makes ripples too. Those that ride on a spike point to epileptic tissue more
# surely. Each ripple's own trace tells whether it does, so no spike need be marked. Foci, maps
# and rates all work on that part of the result.

on_spikes = ripples.on_spikes()
mne_ripples.find_foci(on_spikes)[["side", "lobe", "n_ripples", "rate", "p_value"]]

# %%
# Look before you trust
# ---------------------
#
# Each ripple is a row of a table, with its time in seconds and its position in metres.

ripples.accepted[["onset", "duration", "frequency", "snr", "on_spike", "x", "y", "z"]].head()

# %%
# Candidates that had a better explanation are kept, with the reason.

ripples.plot_timeline()

# %%
# A ripple (left) is an island in time and frequency. A twitch of muscle (right) can be far
# stronger, but it is broad, and a source outside the brain explains it better.

clearest = ripples.accepted["snr"].idxmax()
twitch = ripples.events.query("rejected == 'muscle'")["power"].idxmax()
ripples.plot_event(raw, [clearest, twitch])

# %%
# To step through all of them and give your verdicts, use :func:`mne_ripples.review`.
#
# Since this patient is simulated, we can also compare the marks with the truth.

mne_ripples.simulation.match_events(ripples, patient.ripples)

# %%
# To take away
# ------------
#
# The report gives the foci, the map and what limits them on its first screen. The NIfTI image
# lies on the grid of the MRI, here the template's, and opens over it in any viewer
# (:doc:`/exports` has DICOM too). The result file holds everything but the recording.

with tempfile.TemporaryDirectory() as folder:  # Put your own folder here.
    ripples.save(Path(folder, "sub-01-ripples.h5"))
    report = mne_ripples.make_report(ripples, raw)
    report.save(Path(folder, "sub-01-ripples.html"), open_browser=False)
    ripples.to_volume().to_filename(Path(folder, "sub-01-rate.nii.gz"))

# %%
# Last, we add the marks to the recording, where ``raw.plot()`` will show them.

mne_ripples.add_annotations(raw, ripples)
