"""The cohort's own files: its description, its table, outcomes and the index page."""

import html
import json
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd

from .. import __version__
from .._log import warn
from ..analysis._clinical._outcomes import Outcomes, predict_outcomes
from ..io._atomic import atomic_write
from ..io._tables import keyword, write_table
from ..preprocessing._channels import list_names
from ..results._file import read_ripples
from ._job import Job
from ._outputs import table_path

_STYLE = (
    "body{font:15px/1.5 system-ui,sans-serif;margin:2em auto;max-width:75em;padding:0 1em}"
    "table{border-collapse:collapse}th,td{padding:.3em .8em;text-align:left;vertical-align:top;"
    "border-bottom:1px solid #ddd}.failed{color:#b00020}img{max-width:100%}"
    "td:not(:last-child){white-space:nowrap}"
)
_HEADINGS = {
    "patient": "Patient",
    "name": "Recording",
    "method": "Method",
    "n_runs": "Runs",
    "minutes": "Minutes",
    "n_ripples": "Ripples",
    "rate": "Per minute",
    "n_judged": "Judged",
    "n_warnings": "Warnings",
    "engel": "Engel",
}
_COUNTS = ["n_runs", "n_ripples", "n_rejected", "n_judged", "n_warnings", "engel"]


def describe_dataset(out: Path) -> None:
    """Make the folder a BIDS derivative, and refuse one that is another dataset."""
    path = out / "dataset_description.json"
    if path.exists():
        if '"mne-ripples"' not in path.read_text(encoding="utf-8", errors="replace"):
            raise FileExistsError(f"{out} holds another dataset. Pass a new folder as --out.")
        return
    for name in ("cohort.tsv", "index.html"):
        if (out / name).exists():
            raise FileExistsError(f"{out / name} is not from batch. Pass a new folder as --out.")
    out.mkdir(parents=True, exist_ok=True)
    description = {
        "Name": "Ripples",
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "mne-ripples", "Version": __version__}],
    }
    _write_text(path, json.dumps(description, indent=2) + "\n")


def write_cohort(
    out: Path, jobs: list[Job], errors: dict[Path, str], engel: pd.Series | None
) -> list[str]:
    """Write the table and the page, and return lines on the outcomes."""
    table = pd.DataFrame([_row(job, errors.get(job.base, ""), out) for job in jobs])
    tests = {}
    if engel is not None:
        classes = {_plain_name(name): value for name, value in engel.items()}
        table["engel"] = [classes.get(_plain_name(job.patient)) for job in jobs]
        tests = _test_outcomes(jobs, table)
    table = table.astype({name: "Int64" for name in _COUNTS if name in table})
    write_table(table, out / "cohort.tsv", overwrite=True)
    page = f"<h1>Ripples in {table['patient'].nunique()} patients</h1>"
    page += _patients_html(jobs, table, out) + _outcomes_html(tests, out)
    _write_text(
        out / "index.html",
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>Ripples</title>'
        f"<style>{_STYLE}</style>{page}<p>The same as a table: <a href='cohort.tsv'>cohort.tsv</a>."
        f" Made by mne-ripples {__version__}, which is research software.</p></html>\n",
    )
    lines = [repr(test).strip("<>").replace(" |", ":") for test in tests.values()]
    if "n_warnings" in table and len(warned := table["name"][table["n_warnings"].fillna(0) > 0]):
        lines.append(f"Read the warnings in the report or log of {list_names(warned)}.")
    return lines


def _row(job: Job, error: str, out: Path) -> dict[str, object]:
    row: dict[str, object] = {
        "patient": job.patient,
        "name": job.base.name.removesuffix("_desc-ripples"),
        "status": "failed" if error else "done",
        "method": job.settings.method,
        "n_runs": len(job.recordings),
    }
    if error:
        return row | {"error": error}
    ripples = read_ripples(job.result)
    return row | {
        "minutes": ripples.duration / 60,
        "n_ripples": len(ripples),
        "rate": ripples.rate,
        "extrapolated_rate": ripples.extrapolated_rate,
        "n_rejected": len(ripples.events) - len(ripples),
        "n_judged": len(ripples.consensus),
        "n_warnings": len({note for run in ripples.runs for note in run.notes}),
        "result": job.result.relative_to(out).as_posix(),
        "error": "",
    }


def _plain_name(name: object) -> str:
    """Let sub-01 and 01 be one patient."""
    return keyword(str(name).lower().removeprefix("sub-"))


def _test_outcomes(jobs: list[Job], table: pd.DataFrame) -> dict[str, Outcomes]:
    usable = table["engel"].notna() & (table["status"] == "done")
    usable &= np.array([table_path(job, "resection_sweep").is_file() for job in jobs])
    # Two recordings of one patient are not two patients.
    usable &= ~table["patient"].where(usable).duplicated(keep=False)
    if left_out := sorted(set(table["patient"]) - set(table["patient"][usable])):
        warn(
            f"Left out of the test of outcomes: {', '.join(left_out)}. Each patient needs an Engel "
            "class, a --resection and exactly one result (see --task and --datatype)."
        )
    sweeps = {
        job.patient: pd.read_csv(table_path(job, "resection_sweep"), sep="\t")
        for job, use in zip(jobs, usable, strict=True)
        if use
    }
    engel, tests = table[usable].set_index("patient")["engel"].astype(int).to_dict(), {}
    for zone in ("onset_zone", "ripple_zone"):
        try:
            tests[zone] = predict_outcomes(sweeps, engel, zone=zone)
        except ValueError as error:
            warn(f"Outcomes were not tested for the {zone.replace('_', ' ')}: {error}")
    return tests


def _patients_html(jobs: list[Job], table: pd.DataFrame, out: Path) -> str:
    shown = table[[name for name in _HEADINGS if name in table]]
    rows = ["".join(f"<th>{_HEADINGS[name]}</th>" for name in shown) + "<th>Open</th>"]
    for job, values, error in zip(jobs, shown.itertuples(index=False), table["error"], strict=True):
        pages = ["log.txt"] if error or not job.report else ["report.html", "log.txt"]
        last = " ".join(
            f'<a href="{quote(job.path(page).relative_to(out).as_posix())}">{Path(page).stem}</a>'
            for page in pages
        )
        if error:
            last += f' <span class="failed">Failed: {html.escape(error)}</span>'
        rows.append("".join(f"<td>{_cell(value)}</td>" for value in values) + f"<td>{last}</td>")
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.2f}" if isinstance(value, float) else html.escape(str(value))


def _outcomes_html(tests: dict[str, Outcomes], out: Path) -> str:
    from matplotlib import pyplot

    for stale in ("outcomes.tsv", "outcomes_onset_zone.png", "outcomes_ripple_zone.png"):
        (out / stale).unlink(missing_ok=True)
    if not tests:
        return ""
    scores = pd.concat({z: test.summary for z, test in tests.items()}, names=["zone", "estimate"])
    write_table(scores.reset_index(), out / "outcomes.tsv")
    text = (
        "<h2>Does resecting the zone predict a good outcome (Engel I)?</h2><p>The best threshold "
        "is chosen on the patients that it is scored on, which flatters it. Leaving one out does "
        "not.</p>"
    )
    text += scores.reset_index().to_html(index=False, border=0, na_rep="", float_format="%.3g")
    for zone, test in tests.items():
        figure = test.plot(show=False)
        with atomic_write(out / f"outcomes_{zone}.png") as scratch:
            figure.savefig(scratch)
        pyplot.close(figure)
        text += f'<p><img src="outcomes_{zone}.png" alt="Outcomes by resection of the {zone}"></p>'
    return text


def _write_text(path: Path, text: str) -> None:
    with atomic_write(path, overwrite=True) as scratch:
        scratch.write_text(text, encoding="utf-8")
