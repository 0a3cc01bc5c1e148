"""The words and tables of the report. All text passes through `escape` here."""

from collections.abc import Iterable, Mapping
from html import escape
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..analysis._foci._find import find_foci
from ..anatomy._atlas import describe_positions
from ..anatomy._placement import Placement
from ..dsp._clusters import FOCUS_RADIUS
from ..results._summary import summarize
from ..results._tables import XYZ
from ..viz._criteria import meanings

if TYPE_CHECKING:
    from ..results._ripples import Ripples

_MOST_PLACES, _MOST_EVENTS = 8, 200
_STEPS = {"xsss": "xSSS", "maxwell": "Maxwell filter", "bipolar": "bipolar pairs"}


def paragraph(text: str, style: str = "") -> str:
    """Return a paragraph with Bootstrap classes."""
    return f'<p class="{style}">{escape(text)}</p>'


def alerts(notes: Iterable[str]) -> str:
    """Return a box for each warning."""
    return "".join(paragraph(note, "alert alert-warning py-2") for note in notes)


def table(frame: pd.DataFrame) -> str:
    """Return a table of text. Pandas' own would cut long cells short."""
    head = "".join(f"<th class='pe-4'>{escape(str(name))}</th>" for name in frame.columns)
    rows = "".join(
        "<tr>" + "".join(f"<td class='pe-4'>{escape(str(cell))}</td>" for cell in row) + "</tr>"
        for row in frame.itertuples(index=False)
    )
    return (
        '<div class="table-responsive" style="max-height:40em"><table class="table table-sm '
        f'w-auto"><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table></div>'
    )


def pairs(values: Mapping[str, Any], key: str, value: str = "Value") -> str:
    """Return a table of two columns."""
    return table(pd.DataFrame({key: list(values), value: [_short(v) for v in values.values()]}))


def answer(ripples: "Ripples", placement: Placement | None, atlas: Any, findings: list[str]) -> str:
    """Say how many ripples there are, at what rate and where, and what they agree with."""
    n, minutes = len(ripples), ripples.duration / 60
    searched = f"{minutes:.1f} min" if minutes >= 1 else f"{ripples.duration:.1f} s"
    headline = f"{n} ripple{'s' * (n != 1)} in {searched}: {ripples.rate:.2f} a minute."
    html = paragraph(headline if n else f"No ripples in {searched}.", "fs-4 fw-bold mb-1")
    if not n:
        html += paragraph("Finding none does not show that there are none: weak ones are missed.")
    elif ripples._on_channels() and ripples.source_positions is None:
        html += _top_channels(ripples, placement, atlas)
    else:
        html += _foci(ripples, placement, atlas)
    html += "".join(paragraph(finding, "mb-1") for finding in findings)
    lines = summarize(ripples)
    html += paragraph(f"Method: {lines['Method']}. Review: {lines['Review']}.", "mb-1")
    if isinstance(chance := ripples.parameters.get("false_alarms_per_min"), int | float):
        expected = f"Steady noise alone would give about {chance * minutes:.2g} marks."
        html += paragraph(f"{expected} Muscle and sharp spikes can add more.", "mb-1")
    html += paragraph(
        "This is research software. Its marks need a specialist's review before any clinical use.",
        "text-muted",
    )
    return html


def _foci(ripples: "Ripples", placement: Placement | None, atlas: Any) -> str:
    foci = find_foci(ripples)
    if foci.empty:
        return paragraph("Their positions are not known.")
    shown, first = foci.head(_MOST_PLACES), foci["count"].iloc[0]
    frame = pd.DataFrame(
        {"Ripples": shown["count"], "A minute": _numbers(60 * shown["count"] / ripples.duration, 2)}
    )
    frame = frame.join(_where(shown, placement, atlas))
    if first > 1 or len(ripples) == 1:
        top = frame.iloc[0]
        lobe = top.get("Lobe", "")
        lobe += " lobe" * (lobe in ("frontal", "temporal", "parietal", "occipital"))
        lobe = {"subcortical": "deep nuclei", "cingulate": "cingulate cortex"}.get(lobe, lobe)
        count = "It lies" if len(ripples) == 1 else f"{first} of {len(ripples)} lie in one focus"
        text = f"{count} in the {top['Side']} {lobe or 'hemisphere'}"
        text += f" ({top['Region']})." if top.get("Region") else "."
    else:
        text = "They are scattered: no two lie in one place."
    rest = foci["count"].iloc[_MOST_PLACES:].sum()
    legend = f"A row holds the ripples within {FOCUS_RADIUS * 1e3:g} mm of one place."
    legend += f" {rest} more lie elsewhere." * bool(rest)
    if "Lobe" not in frame or not frame["Lobe"].all():
        legend += " Naming every lobe and region needs an atlas or a FreeSurfer parcellation."
    if placement is not None:
        legend += f" {placement.caption}."
    return paragraph(text, "fs-5") + table(frame) + paragraph(legend, "small text-muted")


def _top_channels(ripples: "Ripples", placement: Placement | None, atlas: Any) -> str:
    active = ripples.rates().query("count > 0")
    snr = active["name"].map(ripples.accepted_detections.groupby("sensor")["snr"].median())
    top = active.assign(snr=snr).sort_values(["rate", "snr"], ascending=False).head(_MOST_PLACES)
    if top.empty:
        return ""
    frame = pd.DataFrame(
        {"Channel": top["name"], "Ripples": top["count"], "A minute": _numbers(top["rate"], 2)}
    )
    frame["Median SNR"] = _numbers(top["snr"], 1)
    if placement is not None and placement.registered:
        frame = frame.join(_where(top, placement, atlas))
    ties = int((active["rate"] == top["rate"].iloc[0]).sum()) - 1
    text = f"Most often on {top['name'].iloc[0]}"
    text += f", and as often on {ties} more channel{'s' * (ties > 1)}." if ties else "."
    return paragraph(text, "fs-5") + table(frame)


def _where(places: pd.DataFrame, placement: Placement | None, atlas: Any) -> pd.DataFrame:
    """Return the columns that are known, of side, lobe, region and coordinates."""
    columns: dict[str, Any] = {"Side": np.where(places["x"] < 0, "left", "right")}
    if placement is not None and placement.registered:
        names = describe_positions(places, placement, atlas)
        columns = {key.title(): names[key] for key in ("side", "lobe", "region")}
        columns["MNI (mm)"] = _millimetres(names[["mni_x", "mni_y", "mni_z"]])
    columns["Head frame (mm)"] = _millimetres(places[XYZ])
    frame = pd.DataFrame(columns, index=places.index)
    return frame.loc[:, (frame != "").any()]


def events(ripples: "Ripples") -> str:
    """List the accepted ripples."""
    shown = ripples.accepted.head(_MOST_EVENTS)
    columns = {
        "Event": shown.index,
        "Run": shown["run"],
        "Time (s)": _numbers(shown["onset"], 3),
        "Duration (ms)": _numbers(shown["duration"] * 1e3, 0),
        "Frequency (Hz)": _numbers(shown["frequency"], 0),
        "SNR": _numbers(shown["snr"], 1),
        "Best sensor": shown["sensor"],
        "Head frame (mm)": _millimetres(shown[XYZ]),
    }
    if len(ripples.runs) == 1:
        del columns["Run"]
    cut = f"The first {len(shown)} of {len(ripples)}. The exported table has all."
    return table(pd.DataFrame(columns)) + paragraph(cut) * (len(shown) < len(ripples))


def quality(ripples: "Ripples") -> str:
    """Say what of each recording was used, and what was left out."""
    rows, excluded = [], []
    for number, run in enumerate(ripples.runs):
        total = run.clock.n_times / run.clock.sfreq
        rows.append(
            {
                "Run": number,
                "File": PurePath(run.filename).name if run.filename else "in memory",
                "Analysed": f"{run.duration:.1f} of {total:.1f} s",
                "Sampling rate": f"{run.clock.sfreq:g} Hz",
                "Channels used": len(run.info.ch_names),
                "Left out": len(run.excluded),
                "Processing": ", ".join(_STEPS.get(step, step) for step in run.steps) or "none",
            }
        )
        for reason in dict.fromkeys(run.excluded.values()):
            names = [name for name, why in run.excluded.items() if why == reason]
            excluded.append({"Run": number, "Why left out": reason, "Channels": ", ".join(names)})
    return table(pd.DataFrame(rows)) + table(pd.DataFrame(excluded)) * bool(excluded)


def rejections(ripples: "Ripples") -> str:
    """Count the candidates that do not count, by reason."""
    reasons = ripples.events["rejected"].drop(index=ripples.accepted.index).value_counts()
    if reasons.empty:
        return paragraph("No candidate was rejected.")
    meaning = meanings(ripples)
    rows = [(why or "review", n, meaning[why]) for why, n in reasons.items()]
    return table(pd.DataFrame(rows, columns=["Reason", "Candidates", "Meaning"]))


def review(ripples: "Ripples") -> str:
    """Say who judged what, and how well they agree."""
    verdicts = ripples._reviewer_verdicts().groupby("reviewer").agg(["size", "sum"]).reset_index()
    verdicts["reviewer"] = verdicts["reviewer"].replace("", "(no name)")
    html = table(verdicts.set_axis(["Reviewer", "Events judged", "True"], axis=1))
    if len(agreement := ripples.agreement()):
        agreement = agreement.assign(
            **{k: _numbers(agreement[k], 2) for k in ("agreement", "kappa")}
        )
        html += table(
            agreement.set_axis(["Reviewer", "With", "Events", "Agreement", "Kappa"], axis=1)
        )
    return html


def settings(ripples: "Ripples") -> str:
    """List the parameters, what the method derived from the data, and the versions."""
    html = pairs({"method": ripples.method} | ripples.parameters, "Parameter")
    details = dict(ripples.details)
    details.pop("criteria", None)
    if given := details.pop("command", {}).get("settings"):
        html += pairs({f"--{k.replace('_', '-')}": v for k, v in given.items()}, "Flag")
    if details:
        html += pairs(details, "Found from the data")
    return html + pairs(ripples.versions, "Software", "Version")


def _numbers(values: Iterable[float], digits: int) -> list[str]:
    return [f"{value:.{digits}f}" if np.isfinite(value) else "" for value in values]


def _millimetres(positions: pd.DataFrame) -> list[str]:
    rows = 1e3 * positions.to_numpy(float)
    return [", ".join(str(round(v)) for v in row) if np.isfinite(row).all() else "" for row in rows]


def _short(value: Any) -> str:
    if isinstance(value, np.ndarray):
        value = value.tolist() if value.size <= 12 else f"{value.size} values"
    if isinstance(value, list | tuple):
        return ", ".join(map(_short, value[:12])) + f", … ({len(value)})" * (len(value) > 12)
    if isinstance(value, dict):
        return "; ".join(f"{key}: {_short(item)}" for key, item in value.items())
    return f"{value:.4g}" if isinstance(value, float) else str(value)
