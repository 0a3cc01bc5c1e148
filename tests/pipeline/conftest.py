import os

import pytest

from mne_ripples.commands import main
from mne_ripples.pipeline import _batch
from mne_ripples.pipeline._worker import attempt
from mne_ripples.simulation import simulate_patient

PLUG_IN = '''
import os
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from mne_ripples.detectors import Scan


@dataclass(frozen=True, kw_only=True)
class Fragile(Scan):
    """Ends its process, once, on a recording that has a file ending in .crash beside it."""

    name: ClassVar[str] = "fragile"

    def find(self, recording):
        trigger = Path(recording.raw.filenames[0]).parents[1] / "once.crash"
        if trigger.exists() and trigger.read_text() in recording.raw.filenames[0].name:
            trigger.unlink()
            os._exit(1)
        return super().find(recording)
'''


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder, check its status, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def _command(*words, status=0):
        capsys.readouterr()
        found = main(words)
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return _command


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    site = tmp_path / "site"
    (site / "fragile-1.dist-info").mkdir(parents=True)
    (site / "fragile.py").write_text(PLUG_IN)
    (site / "fragile-1.dist-info/METADATA").write_text("Name: fragile\nVersion: 1\n")
    entry = "[mne_ripples.detectors]\nfragile = fragile:Fragile\n"
    (site / "fragile-1.dist-info/entry_points.txt").write_text(entry)
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)


@pytest.fixture
def in_process(monkeypatch):
    """Let batch skip the start of a process for each call."""

    def run(jobs, redo, _):
        return ((job, attempt(job, redo, 1)) for job in jobs)

    monkeypatch.setattr(_batch, "run_locally", run)


@pytest.fixture(scope="session")
def implanted():
    options = {"snr": 10, "ripples_per_min": 30, "artifacts": False, "spread": True}
    return simulate_patient(system="ieeg", duration=20.0, **options)
