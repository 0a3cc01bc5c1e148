import json
import subprocess
import sys
from pathlib import Path

import mne_bids
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from mne.transforms import apply_trans

from mne_ripples import read_ripples


def cohort(folder):
    return pd.read_csv(Path(folder, "cohort.tsv"), sep="\t", index_col="patient")


def modified(folder):
    return {p: p.stat().st_mtime_ns for p in Path(folder).glob("sub-*/**/*.*")}


@pytest.fixture
def workers(plug_in):
    """A scheduler on loopback, and two worker processes that nothing restarts."""
    local = "127.0.0.1"
    options = {"host": local, "dashboard_address": f"{local}:0", "silence_logs": 50}
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as cluster:
        words = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        words += f"--host {local} --nthreads 1 --no-nanny --no-dashboard".split()
        words += ["--dashboard-address", f"{local}:0"]
        processes = [subprocess.Popen(words, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            with Client(cluster, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=300)
            yield cluster.scheduler_address, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


def test_dask_survives_a_lost_worker_and_agrees_with_this_machine(command, implanted, workers):
    Path("data").mkdir()
    for i, name in enumerate("abc"):
        implanted.raw.copy().crop(5 * i, 5 * i + 9).save(f"data/{name}1_raw.fif")
    Path("data/x1_raw.fif").write_bytes(Path("data/a1_raw.fif").read_bytes()[:40])
    words = ("batch", *sorted(Path("data").iterdir()), "--method", "fragile", "--no-report")

    Path("once.crash").write_text("a1")
    assert "2 done, 0 skipped, 2 failed" in command(*words, "-o", "local", status=1).out
    assert "ended abruptly" in cohort("local").loc["a1", "error"]
    assert "1 done, 2 skipped, 1 failed" in command(*words, "-o", "local", status=1).out

    address, processes = workers
    words += ("-o", "dask", "--scheduler", address)
    Path("once.crash").write_text("b1")
    assert "3 done, 0 skipped, 1 failed" in command(*words, status=1).out
    assert {process.poll() for process in processes} == {None, 1}
    pd.testing.assert_frame_equal(cohort("dask"), cohort("local"))
    for name in cohort("dask")["result"][:3]:
        here, there = (read_ripples(Path(folder, name)) for folder in ("local", "dask"))
        assert len(here) > 0
        pd.testing.assert_frame_equal(here.events, there.events)
    assert "could not be read" in Path("dask/sub-x1/sub-x1_desc-ripples_log.txt").read_text()
    assert "Failed: " in Path("dask/index.html").read_text()

    before = {path: time for path, time in modified("dask").items() if "x1" not in path.name}
    assert "0 done, 3 skipped, 1 failed" in command(*words, status=1).out
    assert before.items() <= modified("dask").items()


def write_bids(patient, subject, run, start):
    raw = patient.raw.copy().crop(start, start + 9)
    in_mri = 1e3 * apply_trans(patient.trans, [ch["loc"][:3] for ch in raw.info["chs"]])
    raw.set_montage(None).info["bads"] = raw.ch_names[-1:]
    path = mne_bids.BIDSPath(subject, task="rest", run=run, datatype="ieeg", root="bids")
    mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True, verbose="error")
    for old in [*path.directory.glob("*_electrodes.*"), *path.directory.glob("*_coordsystem.*")]:
        old.unlink()
    name = f"{path.directory}/sub-{subject}_space-fsaverage"
    contacts = pd.DataFrame(in_mri, raw.ch_names, list("xyz")).rename_axis("name")
    contacts.to_csv(f"{name}_electrodes.tsv", sep="\t")
    system = {"iEEGCoordinateSystem": "fsaverage", "iEEGCoordinateUnits": "mm"}
    Path(f"{name}_coordsystem.json").write_text(json.dumps(system))


def write_cavity(fname, centre):
    affine = np.diag([4.0, 4, 4, 1])
    affine[:3, 3] = centre - 24
    nib.save(nib.Nifti1Image(np.ones((13, 13, 13), np.uint8), affine), fname)


def test_bids_with_settings_review_and_outcomes(command, implanted, in_process):
    focus = 1e3 * apply_trans(implanted.trans, implanted.foci[0])
    for subject, runs, side in (("01", (0, 10), 1), ("02", (3,), -1), ("03", (6,), 1)):
        for run, start in enumerate(runs, 1):
            write_bids(implanted, subject, run, start)
        write_cavity(f"sub-{subject}.nii", focus * [side, 1, 1])
    Path("engel.csv").write_text("Patient;Engel\n01;Ia\n02;III\n03;1B\n")
    Path("study.toml").write_text(
        'resection = "{patient}.nii"\nresection-space = "mni"\nband = [80, 200]\n'
        "[patients.sub-02.param]\nfalse_alarms_per_min = 0.5\n",
        encoding="utf-16",  # as PowerShell writes it
    )
    words = ("batch", "bids", "--config", "study.toml", "--no-report", "--band", "80", "240")
    printed = command(*words, "--outcomes", "engel.csv")
    out = Path("bids/derivatives/mne-ripples")
    assert json.loads((out / "dataset_description.json").read_text())["DatasetType"] == "derivative"
    assert cohort(out)[["n_runs", "engel"]].values.tolist() == [[2, 1], [1, 3], [1, 1]]
    assert cohort(out)["n_warnings"].min() > 0 and "Read the warnings" in printed.out
    assert (out / "sub-01/ieeg/sub-01_task-rest_run-2_desc-ripples_events.tsv").is_file()
    scores = pd.read_csv(out / "outcomes.tsv", sep="\t").query("zone == 'ripple_zone'")
    assert scores[["tp", "fn", "fp", "tn"]].values[0].tolist() == [2, 0, 0, 1]
    results = [out / name for name in cohort(out)["result"]]
    first, second = map(read_ripples, results[:2])
    assert first.band == (80, 240) and second.parameters["false_alarms_per_min"] == 0.5
    assert list(first.runs[0].excluded) == implanted.raw.ch_names[-1:]

    first.set_verdict(first.accepted.index[0], False)
    first.save(results[0], overwrite=True)
    write_cavity("sub-02.nii", focus)
    before = modified(out)
    assert "2 done, 1 skipped" in command(*words).out
    assert all(modified(out)[path] == before[path] for path in results)
    assert cohort(out).loc["sub-01", ["n_ripples", "n_judged"]].tolist() == [len(first), 1]

    write_bids(implanted, "03", 2, 1)
    assert "1 done, 2 skipped" in command(*words).out
    assert len(read_ripples(results[2]).runs) == 2
    printed = command("run", next(Path("bids/sub-02").rglob("*.vhdr")), "--no-report")
    assert "marked bad" in printed.out
    assert "another dataset" in command(*words, "--out", "bids", status=1).err
