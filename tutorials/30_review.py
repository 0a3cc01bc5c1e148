"""
Review the ripples, and see them in the brain
=============================================

A detector proposes, and a clinician decides. Here two people go through a simulated patient's
ripples in MNE's browser, and we look at what is left in three dimensions.

This needs the ``viz`` extra and a display.
"""

# %%
# Find the ripples
# ----------------
# With your own data, use ``mne.io.read_raw`` and ``mne.read_forward_solution`` here.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from qtpy.QtTest import QTest

import mne_ripples

patient = mne_ripples.simulation.simulate_patient(duration=64.0, snr=(4, 6, 8))
raw = patient.raw
ripples = mne_ripples.find_ripples(raw, patient.fwd)
ripples

# %%
# Open the window
# ---------------
# Press **Y** for a true ripple and **N** for a false one: the next event comes up by itself.
# **Space** and **Backspace** step, and **U** undoes. With ``fname``, every verdict is saved at
# once, and the same call resumes the review another day.
#
# In a script, leave out ``block=False``, and the script waits until you close the window.

folder = tempfile.TemporaryDirectory()  # use a folder of your own
fname = Path(folder.name) / "patient-ripples.h5"
window = mne_ripples.review(ripples, raw, fname=fname, reviewer="first", block=False)


def show_picture(image):
    """Put a screenshot on this page."""
    figure = plt.figure(figsize=(10, 10 * image.shape[0] / image.shape[1]))
    figure.add_axes((0, 0, 1, 1), frameon=False, xticks=[], yticks=[]).imshow(image)


def show_window(window):
    """Put a Qt window on this page."""
    QTest.qWait(500)  # time for Qt to lay the window out
    window.grab().save(f"{folder.name}/window.png")
    show_picture(plt.imread(f"{folder.name}/window.png"))


show_window(window)

# %%
# A true ripple stands out from the background above 80 Hz for several cycles, makes an island
# in the time-frequency map, and has a smooth field. The ringing of a sharp spike makes a cone
# that reaches down to the low frequencies. Muscle and faulty sensors are plain to see on a few
# physical sensors. Press **R** to see what the detector rejected, and why.
#
# Press **G** to go through one focus at a time, or click the heading "Conf." to start with the
# marks that the detector is least sure of. If you expect ripples where it marked none, press
# **P** and choose that place: the browser turns to it, and you can draw what you see.
#
# See where it is
# ---------------
# While both are open, the brain marks the event that is under review.

brain = ripples.plot_brain(spikes=patient.spikes)
show_picture(brain.screenshot())
brain.close()
window.close()

# %%
# A second, blinded opinion
# -------------------------
# Van Klink et al. (2017) judged up to three sensors of each event, without knowing where they
# were. A reviewer never sees the verdicts of another.

window = mne_ripples.review(
    ripples, raw, fname=fname, reviewer="second", blinded=True, max_sensors=3, block=False
)
show_window(window)
window.close()

# %%
# Use the verdicts
# ----------------
# No one presses keys while this page is built, so we make up verdicts: the first reviewer takes
# every event with an SNR of 4 or more, and the second is stricter.

for event, snr in ripples.accepted["snr"].items():
    ripples.set_verdict(event, snr >= 4, reviewer="first")
    ripples.set_verdict(event, snr >= 5, reviewer="second")
ripples.agreement()

# %%
# These are the events on which they differ. A third reviewer goes through them with
# ``adjudicate=True``.

ripples.split_verdicts()

# %%
# An event counts if more than half of its reviewers find it true. Rates, maps, annotations and
# the report all follow.

folder.cleanup()
ripples

# %%
# Detect again, and keep the review
# ---------------------------------
# Other settings give other marks, with other ids. The verdicts follow the ripples by time and
# place, and a warning says if some found no match. ``mne_ripples run --overwrite`` does this by
# itself.

again = mne_ripples.find_ripples(raw, patient.fwd, false_alarms_per_min=1.0)
again.carry_review(ripples, raw)["outcome"].value_counts()
