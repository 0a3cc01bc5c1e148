"""All that follows from a result: annotations, tables, analyses and the report."""

import glob
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._log import warn
from ..analysis._bundle import Analyses, run_analyses
from ..analysis._clinical._resection import read_resection
from ..analysis._spikes._spikes import fit_spikes, read_spikes
from ..anatomy._placement import place
from ..commands._console import collect_warnings
from ..io._atomic import atomic_write
from ..io._tables import write_table
from ..preprocessing._channels import channel_positions, list_names
from ..report._report import make_report
from ..results._file import read_ripples
from ..results._ripples import Ripples
from ..results._summary import summarize
from ._checks import check_folder
from ._head import read_forward, read_positions, to_head
from ._job import Job
from ._recordings import has_dipoles
from ._settings import Settings

Raws = list[mne.io.BaseRaw] | None


@dataclass
class Written:
    """A result, the files made from it, and the findings of its analyses."""

    ripples: Ripples
    files: list[Path] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)

    def summary(self) -> str:
        """Return a few lines for the terminal."""
        lines = [f"{label + ':':<12}{text}" for label, text in summarize(self.ripples).items()]
        for i, run in enumerate(self.ripples.runs):
            if len(self.ripples.runs) > 1:
                lines.append(f"{f'Run {i}:':<12}{Path(run.filename or 'in memory').name}")
            if run.excluded:
                names = list_names(f"{name} ({why})" for name, why in run.excluded.items())
                lines.append(f"{'Left out:':<12}{names}")
        lines += self.findings
        lines += [
            f"Wrote to {self.files[0].parent.absolute()}:",
            *(f"  {f.name}" for f in self.files),
        ]
        return "\n".join(lines)


def check_targets(job: Job, overwrite: bool, *, result: bool = True) -> None:
    """Refuse to replace files unasked, before anything is computed."""
    check_folder(job.base.parent)
    taken = [job.result] * (result and job.result.exists()) + _existing_outputs(job)
    if taken and not overwrite:
        raise FileExistsError(f"{taken[0]} exists. Pass --overwrite, or another folder as --out.")


def warn_of_leftovers(job: Job, written: Written) -> None:
    """Point out files of an earlier analysis, which would pass for part of this one."""
    kept = (*written.files, job.path("log.txt"), job.path("inputs.json"))
    if old := [
        path.name
        for path in _existing_outputs(job)
        if path not in kept and not (job.settings.keep_xsss and "_xsss_raw" in path.name)
    ]:
        warn(f"These are from an earlier analysis, and were not updated: {list_names(old)}.")


def _existing_outputs(job: Job) -> list[Path]:
    paths = job.base.parent.glob(f"{glob.escape(job.base.name)}_*")
    return sorted(
        path
        for path in paths
        if not path.name.startswith(job.result.stem + "-reviewed") and path != job.result
    )


def write_outputs(ripples: Ripples, job: Job, raws: Raws, forwards: list | None) -> Written:
    """Write or replace everything but the result file."""
    written, n_runs = Written(ripples), len(ripples.runs)
    for run, path in enumerate(job.run_paths("events.tsv", n_runs)):
        ripples.export(path, run=run, overwrite=True)
        written.files += [path, path.with_suffix(".json")]
    for run, path in enumerate(job.run_paths("annot.fif", n_runs)):
        with atomic_write(path, overwrite=True) as scratch:
            ripples.to_annotations(run=run).save(scratch)
        written.files.append(path)
    if forwards and not job.settings.fwd:
        for forward, path in zip(forwards, job.run_paths("fwd.fif", n_runs), strict=True):
            with atomic_write(path, overwrite=True) as scratch:
                mne.write_forward_solution(scratch, forward)
            written.files.append(path)
    analyses, notes = analyse(ripples, job.settings, raws, forwards)
    written.findings = list(analyses.describe())
    for name, table in ({"rates": ripples.rates()} | analyses.tables()).items():
        written.files.append(table_path(job, name))
        named = table.reset_index(drop=table.index.name is None and table.index.dtype.kind == "i")
        write_table(named, written.files[-1], overwrite=True)
    if analyses.wmem is not None:
        written.files.append(job.path("wmem-stc.h5"))
        with atomic_write(written.files[-1], overwrite=True) as scratch:
            analyses.wmem.save(scratch, ftype="h5")
    if job.report:
        written.files.append(job.path("report.html"))
        write_report(ripples, job, raws, analyses, notes, written.files[-1])
    return written


def table_path(job: Job, name: str) -> Path:
    """Return the file of a table. A BIDS suffix has no underscore."""
    return job.path(f"{name.replace('_', '')}.tsv")


def write_report(
    ripples: Ripples, job: Job, raws: Raws, analyses: Analyses, notes: list[str], path: Path
) -> None:
    """Write or replace the HTML report."""
    options = {name: getattr(job.settings, name) for name in ("subjects_dir", "atlas")}
    report = make_report(
        ripples,
        _one_or_all(raws),
        title=f"Ripples: {job.patient}",
        notes=notes,
        analyses=analyses,
        **options,
    )
    with atomic_write(path, overwrite=True) as scratch:
        report.save(scratch, open_browser=False)


def analyse(
    ripples: Ripples, settings: Settings, raws: Raws, forwards: list | None
) -> tuple[Analyses, list[str]]:
    """Run each analysis whose inputs are given, and keep their warnings for the report."""
    with collect_warnings() as notes:
        analyses = run_analyses(
            ripples,
            raw=_one_or_all(raws),
            fwd=None if ripples._on_channels() else _one_or_all(forwards),
            atlas=settings.atlas,
            subjects_dir=settings.subjects_dir,
            **_read_evidence(ripples, settings, raws),
        )
    return analyses, notes


def _read_evidence(ripples: Ripples, settings: Settings, raws: Raws) -> dict[str, Any]:
    inputs: dict[str, Any] = {}
    if settings.resection:
        inputs["resection"] = read_resection(
            settings.resection,
            ripples,
            subjects_dir=settings.subjects_dir,
            space=settings.resection_space,
        )
    if settings.spikes and has_dipoles(settings):
        inputs["spikes"] = read_spikes(settings.per_run("spikes", 1)[0])
    elif (settings.spikes or settings.annotated_spikes) and _fits_dipoles(ripples):
        inputs["spikes"] = fit_spikes(raws, picks=settings.picks)
    if settings.soz:
        inputs["soz"] = _onset_zone(ripples, settings.soz, settings)
    if settings.ieeg_result:
        inputs["ieeg"] = read_ripples(settings.ieeg_result)
    if settings.wmem_fwd:
        inputs["wmem_fwd"] = read_forward(settings.wmem_fwd)
    return inputs


def _fits_dipoles(ripples: Ripples) -> bool:
    """Tell whether spikes can be located; if not, only their times are used."""
    info = ripples.runs[0].info
    outside = {"mag", "grad", "eeg"}.issuperset(info.get_channel_types())
    return (
        outside
        and "bipolar" not in ripples.runs[0].steps
        and not np.isnan(channel_positions(info)).all()
    )


def _onset_zone(ripples: Ripples, given: str, settings: Settings) -> Any:
    if not Path(given).is_absolute():
        return [name.strip() for name in given.split(",")]
    table = read_positions(given, settings)
    if table["frame"].iloc[0] == "head":
        return table
    anatomy = place(ripples, subjects_dir=settings.subjects_dir, fallback=False)
    return to_head(table, anatomy, settings)


def _one_or_all(runs: list | None) -> Any:
    return runs[0] if runs and len(runs) == 1 else runs
