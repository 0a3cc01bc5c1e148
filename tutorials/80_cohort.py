"""
================================
A cohort: from files to outcomes
================================

Do patients do better when the tissue with ripples is removed? That takes many patients, all
analysed alike. Here we run ``mne_ripples batch`` on six simulated patients with depth electrodes,
and on one recording that is damaged, as one in any archive is.
"""

# %%
# A study's folder
# ----------------
# This cell only stands in for your own files: a recording, a table of contacts and a mask of the
# resection for each patient. In three patients the surgeon removed the focus. In the other three
# the cavity is in the other hemisphere, and the seizures went on.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import nibabel as nib
import numpy as np
import pandas as pd

import mne_ripples
from mne_ripples.commands import main

mne.set_log_level("warning")
scratch = tempfile.TemporaryDirectory()
study = Path(scratch.name)
engel = {"p1": "Ia", "p2": "III", "p3": "1B", "p4": "IV", "p5": "I", "p6": "IIb"}

for seed, name in enumerate(engel):
    patient = mne_ripples.simulation.simulate_patient(
        system="ieeg",
        duration=30.0,
        ripples_per_min=16 + 4 * seed,
        snr=8,
        spread=True,
        artifacts=False,
        random_state=seed,
    )
    patient.raw.save(study / f"{name}_raw.fif")

    contacts = [channel["loc"][:3] for channel in patient.raw.info["chs"]]
    contacts = 1e3 * mne.transforms.apply_trans(patient.trans, contacts)
    headings = [f"{axis} (fsaverage, mm)" for axis in "xyz"]
    table = pd.DataFrame(contacts, patient.raw.ch_names, headings)
    table.to_csv(study / f"{name}_contacts.csv", index_label="name")

    center = 1e3 * mne.transforms.apply_trans(patient.trans, patient.foci[0])
    center[0] *= -1 if seed % 2 else 1
    cube = nib.affines.from_matvec(3 * np.eye(3), center - 18)
    nib.save(nib.Nifti1Image(np.ones((13, 13, 13), np.uint8), cube), study / f"{name}_cavity.nii")

(study / "p7_raw.fif").write_text("The copy was interrupted.")
pd.Series(engel, name="Engel").to_csv(study / "outcomes.csv", index_label="Patient")

# %%
# The settings
# ------------
# A TOML file keeps the settings of a study in one place. ``{patient}`` stands for each patient's
# name, and a patient can have a section of their own.

settings = """
electrodes = "{patient}_contacts.csv"
resection = "{patient}_cavity.nii"
resection_space = "mni"

[patients.p7]
electrodes = ""
resection = ""
"""
_ = (study / "study.toml").write_text(settings)

# %%
# Running it
# ----------
# In a terminal this is
#
# .. code-block:: console
#
#    $ mne_ripples batch *_raw.fif --config study.toml --outcomes outcomes.csv --out results
#
# With your own data in BIDS, give its root in place of the recordings. We leave out each
# patient's report to save time.

results = study / "results"
command = ["batch", *sorted(study.glob("*_raw.fif")), "--out", results, "--no-report"]
command += ["--config", study / "study.toml", "--outcomes", study / "outcomes.csv"]
print("Exit status:", main(command))

# %%
# The damaged recording stopped no other, and shows in the exit status and in the cohort's table.
# ``results/index.html`` has the same table, with links to each patient's log and report.

cohort = pd.read_csv(results / "cohort.tsv", sep="\t", index_col="patient")
cohort[["status", "minutes", "n_ripples", "rate", "engel"]]

# %%
# Was the tissue with ripples removed?
# ------------------------------------
# Each patient's folder holds the result and the tables of its comparison with the resection.
# ``batch`` has tested the outcomes already (``outcomes.tsv``). We do it again in Python, to choose
# the zone and draw the figure.

done = cohort[cohort["status"] == "done"]
sweeps = {
    name: pd.read_csv(next(results.glob(f"sub-{name}/*_resectionsweep.tsv")), sep="\t")
    for name in done.index
}
classes = mne_ripples.io.read_outcomes(study / "outcomes.csv")
outcomes = mne_ripples.analysis.predict_outcomes(sweeps, classes, zone="onset_zone")
outcomes.plot()
outcomes.summary

# %%
# These ripples spread beyond the cavity, so it is the ripple onset zone, where they start, that
# tells the patients apart. We built them so, and still Fisher's test cannot go below p = 0.1 with
# six. In a real cohort, quote the leave-one-out row and its ``corrected_p``: the other row picks
# its threshold on the patients that it is scored on.
#
# After a review
# --------------
# A reviewer rejects three of the first patient's ripples, here in code and normally with
# ``mne_ripples review``. Run again, ``batch`` keeps the verdicts, brings that patient's tables up
# to date, and skips the others.

fname = results / done.loc["p1", "result"]
ripples = mne_ripples.read_ripples(fname)
for event in ripples.accepted.index[:3]:
    ripples.set_verdict(event, False, reviewer="A")
ripples.save(fname, overwrite=True)
main(command)

after = pd.read_csv(results / "cohort.tsv", sep="\t", index_col="patient")
rates = pd.DataFrame({"before review": done["rate"], "after review": after["rate"]}).dropna()
_, ax = plt.subplots(figsize=(6, 3), layout="constrained")
rates.plot.bar(ax=ax, rot=0, xlabel="Patient", ylabel="Ripples a minute")
scratch.cleanup()
