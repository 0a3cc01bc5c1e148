"""
.. _tut-ripple-map:

================================
From a recording to a ripple map
================================

Ripples are bursts of 80 to 250 Hz that last a few cycles and mark epileptic tissue. In MEG most
are too weak to see on the sensors. Here we find them in a recording, check a few by eye, and map
where they come from.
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
mne_ripples.viz.plot_coverage(fwd)

# %%
# The points should follow the grey matter and leave out the cerebellum. The patient's own MRI is
# better than the template. Name the subject here, and pass ``subjects_dir`` to the maps below::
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
# Each ripple is a row of a table, with its time in seconds and its position in metres.

ripples.accepted[["onset", "duration", "frequency", "snr", "x", "y", "z"]].head()

# %%
# Candidates that had a better explanation are kept, with the reason.

ripples.plot_timeline()

# %%
# Look before you trust
# ---------------------
#
# A ripple (left) is an island in time and frequency. A twitch of muscle (right) can be far
# stronger, but it is broad, and a source outside the brain explains it better.

clearest = ripples.accepted["snr"].idxmax()
twitch = ripples.events.query("rejected == 'muscle'")["power"].idxmax()
ripples.plot_event(raw, [clearest, twitch])

# %%
# To step through all of them and give your verdicts, use :func:`mne_ripples.review`.
#
# The map
# -------

ripples.plot_slices()

# %%
# The ripples gather in the right temporal lobe. Since this patient is simulated, we can compare
# the marks with the truth.

mne_ripples.simulation.match_events(ripples, patient.ripples)

# %%
# Keep the result
# ---------------
#
# The result file holds everything but the recording. The report is one page to pass on.

with tempfile.TemporaryDirectory() as folder:  # Put your own folder here.
    ripples.save(Path(folder, "sub-01-ripples.h5"))
    report = mne_ripples.make_report(ripples, raw)
    report.save(Path(folder, "sub-01-ripples.html"), open_browser=False)

# %%
# Last, we add the marks to the recording, where ``raw.plot()`` will show them.

mne_ripples.add_annotations(raw, ripples)
