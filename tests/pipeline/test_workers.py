"""What happens to the work when a process ends. The cluster is on 127.0.0.1."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask
import matplotlib.pyplot as plt
import psutil
import pytest
from distributed import LocalCluster, get_worker

from mne_ripples.pipeline import _cluster
from mne_ripples.pipeline._job import Job
from mne_ripples.pipeline._settings import Settings
from mne_ripples.report._off_screen import off_screen


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(("n_workers", "allowed_failures"), [(4, 0), (4, 3), (1, 3)])
def test_only_the_patient_who_ends_workers_is_blamed(
    n_workers, allowed_failures, tmp_path, monkeypatch
):
    """Workers are threads here, and one dies by being dropped, with all that it holds."""
    starts, dropped = [], set()

    class Dropped(Exception):
        pass

    def attempt(job, *_):
        if (address := get_worker().address) in dropped:
            raise Dropped
        starts.append(job.patient)
        if job.patient == "fatal":
            dropped.add(address)
            cluster.sync(cluster.scheduler.remove_worker, address, stimulus_id="died", close=False)
            raise Dropped
        return ""

    def unless_dropped(job, redo, diary, real=_cluster._attempt):
        with _cluster.ONE_AT_A_TIME:
            return "dead" if get_worker().address in dropped else real(job, redo, diary)

    monkeypatch.setattr(_cluster, "attempt", attempt)
    unless_dropped.__module__, unless_dropped.__qualname__ = _cluster.__name__, "_attempt"
    monkeypatch.setattr(_cluster, "_attempt", unless_dropped)
    monkeypatch.setattr(_cluster, "_PATIENCE", 0.5)
    names = ["a", "b", "fatal", "c", "d", "e"]
    jobs = [Job(name, [], tmp_path / name, Settings()) for name in names]
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    local |= {"worker_dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": allowed_failures}),
        LocalCluster(
            n_workers=n_workers, threads_per_worker=1, processes=False, silence_logs=50, **local
        ) as cluster,
    ):
        ends = _cluster.run_on_dask(jobs, True, cluster.scheduler_address, tmp_path)
        errors = {job.patient: error for job, error in ends}
    assert sorted(errors) == sorted(names) and not list(tmp_path.glob(".batch*"))
    assert starts.count("fatal") == min(2, n_workers)
    assert all(starts.count(name) <= 1 for name in "abcde")
    if n_workers > 1:
        assert "ended abruptly" in errors.pop("fatal") and not any(errors.values())
    else:
        assert all("no worker left" in errors[name] for name in {"fatal", *names} - set(starts))
        assert errors["fatal"] and "memory" not in "".join(errors.values())


SLOW = """
import os, pathlib, time
from mne_ripples.pipeline import _batch, _worker
from mne_ripples.pipeline._job import Job

def attempt(job, *_):
    job.scratch.mkdir()
    pathlib.Path("pid").write_text(f"{os.getpid()}\\n")
    time.sleep(600)

_worker.attempt = attempt
_batch._run_all([Job("a", [], pathlib.Path("a"), None)], False, 1, None, None)
"""


@pytest.mark.skipif(os.name != "posix", reason="Signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_the_worker_ends_with_batch(name, tmp_path):
    note = tmp_path / "pid"
    batch = subprocess.Popen([sys.executable, "-c", SLOW], cwd=tmp_path, stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: note.exists() and note.read_text().endswith("\n"))
        worker = psutil.Process(int(note.read_text()))
    finally:
        batch.send_signal(getattr(signal, name))
        batch.wait()

    def ended():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(ended)
    if name == "SIGTERM":
        assert batch.returncode == 143 and not Path(tmp_path, ".a-scratch").exists()


def test_figures_for_files_need_no_gui_in_a_thread():
    drawn = []

    @off_screen()
    def draw():
        drawn.append(type(plt.figure().canvas).__name__)

    plt.switch_backend("svg")
    try:
        thread = threading.Thread(target=draw)
        thread.start()
        thread.join()
        assert drawn == ["FigureCanvasAgg"] and plt.get_backend() == "svg"
    finally:
        plt.switch_backend("agg")
