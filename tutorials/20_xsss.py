"""
Cleaning MEG with xSSS
======================

Above 80 Hz, most of what an MEG sensor records is its own noise, and one faulty sensor can
ring just like a ripple. xSSS uses the other sensors to tell which part of each channel is a
magnetic field from inside the head. Here we check the channels by eye, filter the recording,
and look at a ripple before and after.
"""

# %%
# A patient with two faulty sensors
# ---------------------------------
# Nothing in this recording is marked as bad. For your own, use
# ``raw = mne.io.read_raw_fif("sub-01_meg.fif", allow_maxshield="yes")``, with the file as it was
# recorded, before MaxFilter.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_ripples

mne.set_log_level("WARNING")
patient = mne_ripples.simulation.simulate_patient(duration=62.0, sfreq=800.0, snr=8, spacing=10.0)
raw = patient.raw

# %%
# Check the channels
# ------------------
# Each channel is predicted from all the others. What they cannot predict is its own. One channel
# is noisy throughout. The other is quiet but for a few bursts, which no average would show.

faults = mne_ripples.preprocessing.find_faulty_channels(raw)
faults.plot()
print(faults)
print("Planted:", patient.faulty)

# %%
# The table of bursts says where to look in ``raw.plot()``.

faults.bursts

# %%
# Filter
# ------
# We agree with both, and pass them on. Without ``bads``, :func:`~mne_ripples.xsss` makes the same
# search itself. On a Neuromag or TRIUX system, add your site's ``calibration="sss_cal.dat"`` and
# ``cross_talk="ct_sparse.fif"``, and ``head_pos=`` if the patient moved.

clean = mne_ripples.xsss(raw, bads=faults.ch_names)

# %%
# A ripple, before and after
# --------------------------
# These are the gradiometers that see one planted ripple best, in the ripple band and on one scale.

ripple = patient.ripples.query("not on_spike").iloc[0]
around = dict(tmin=ripple["onset"] - 0.5, tmax=ripple["onset"] + 0.5)
before, after = (r.copy().crop(**around).pick("grad").filter(80, 250) for r in (raw, clean))
times = before.times - 0.5
during = (times > 0) & (times < ripple["duration"])
best = np.argsort(after.get_data()[:, during].std(axis=1))[-6:]
step = 2.5 * np.abs(after.get_data(best)).max()

fig, axes = plt.subplots(1, 2, sharex=True, sharey=True, figsize=(8, 4), layout="constrained")
for ax, part, title in zip(axes, (before, after), ("As recorded", "After xSSS"), strict=True):
    ax.axvspan(0, ripple["duration"], color="C1", alpha=0.2, linewidth=0)
    ax.plot(times, part.get_data(best).T + step * np.arange(6), color="k", linewidth=0.7)
    ax.set(title=title, xlabel="Time from the ripple's onset (s)", xlim=(-0.25, 0.3))
axes[0].set_yticks(step * np.arange(6), [after.ch_names[i] for i in best])
plt.show()

# %%
# Find ripples
# ------------
# xSSS shrinks weak fields, so a plain lead field no longer matches the data. The filter stays in
# ``clean.info``, also in a file written by ``clean.save``, and the detectors pass the lead field
# through it. The same forward therefore serves before and after.

for name, recording in (("As recorded", raw), ("After xSSS", clean)):
    ripples = mne_ripples.find_ripples(recording, patient.fwd)
    print(name, mne_ripples.simulation.match_events(ripples, patient.ripples))

# %%
# The default detector weighs the sensors by their noise itself, so it does not need xSSS, and
# can miss more of the faintest ripples after it. The gain is in channels that a reviewer can
# read, and in the removal of interference and head movement. :doc:`/xsss` has the figures.
