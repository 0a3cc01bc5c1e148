import re
import shutil
from dataclasses import replace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

import mne_ripples
from mne_ripples.simulation import simulate_patient

pytestmark = pytest.mark.filterwarnings("ignore:.*60 s:RuntimeWarning")


def page(report, folder):
    report.save(folder / "report.html", open_browser=False, overwrite=True)
    return (folder / "report.html").read_text(encoding="utf-8")


def test_the_answer_comes_first_and_names_stay_text(patient, ripples, data_path, tmp_path):
    subject = "<script>subject"
    shutil.copytree(patient.subjects_dir / patient.subject, tmp_path / subject)
    found = ripples.copy()
    found.source_space = replace(found.source_space, subject=subject)
    found.runs[0].notes.append("<script>note")
    found.runs[0].excluded["<script>channel"] = "<script>why"
    found.runs[0].left_out["<script>gap"] = np.array([[0, 1], [5, 6]])
    found.parameters["<script>key"] = "<script>value"
    found.set_verdict(found.accepted.index[0], False, reviewer="<script>reviewer")
    atlas = data_path / "aal/aal.nii.gz"
    html = page(
        mne_ripples.make_report(found, patient.raw, subjects_dir=tmp_path, atlas=atlas), tmp_path
    )

    for word in ("subject", "note", "channel", "why", "gap", "key", "value", "reviewer"):
        assert f"<script>{word}" not in html and f"&lt;script&gt;{word}" in html
    order = [
        "1 focus of ripples",
        "in the right temporal lobe (Temporal_",
        f"{len(ripples) - 1} marks in {ripples.duration / 60:.1f} min",
        "&lt;script&gt;note",
        'alt="Overview"',
        'alt="Rates on the MRI"',
        'alt="Examples"',
        "Channels used",
        "Muscle outside the brain explains its field",
        "false_alarms_per_min",
    ]
    places = [html.index(words) for words in order]
    assert places == sorted(places)
    assert not re.search(r'<(img|script|link)[^>]* (src|href)="(?!data:)', html)
    assert not plt.get_fignums()


def test_no_ripples_in_a_users_own_report(tmp_path):
    raw = simulate_patient(system="ieeg", duration=5, ripples_per_min=0, artifacts=False).raw
    found = mne_ripples.find_ripples(raw)
    own = mne.Report(title="Mine")
    own.add_html("<p>My own words</p>", "Mine")
    with pytest.warns(RuntimeWarning, match="template stands in"):
        assert mne_ripples.make_report(found, raw, report=own) is own
    html = page(own, tmp_path)
    assert html.index("My own words") < html.index("No ripples in 5.0 s")
    assert "not fitted to this head" in html
    assert found.plot_rates().axes[0].get_title() == "No ripples"
    assert found.plot_slices(trans="fsaverage").get_suptitle().startswith("No ripples")


def test_channels_without_positions_and_no_recording(tmp_path):
    patient = simulate_patient(system="ieeg", duration=20, snr=12, artifacts=False)
    found = mne_ripples.find_ripples(patient.raw.set_montage(None))
    html = page(mne_ripples.make_report(found), tmp_path)
    assert re.search(f"Focus 1 lies on [^<]*{patient.ripples['channel'][0]}", html)
    assert "No map: the channels have no positions" in html
    assert "Examples need the recording" in html
