"""The set-ups of two papers, through ``run``."""

import mne
import numpy as np
import pandas as pd
import pytest

from mne_ripples import pipeline
from mne_ripples.simulation import match_events

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def test_a_depth_implantation_keeps_its_contacts_in_white_matter(patient, tmp_path):
    patient.raw.copy().pick("grad").crop(0, 12).save(tmp_path / "rest_raw.fif")
    sources, focus = patient.fwd["source_rr"], patient.foci[0]
    middle = sources.mean(axis=0)
    tips = [focus, *sources[np.random.default_rng(0).choice(len(sources), 3)]]
    contacts = np.concatenate([np.linspace(tip, (tip + middle) / 2, 8) for tip in tips])
    table = pd.DataFrame(contacts, columns=list("xyz")).assign(name=[f"C{i}" for i in range(32)])
    table.to_csv(tmp_path / "contacts.tsv", sep="\t", index=False)
    ripples = pipeline.run(
        tmp_path / "rest_raw.fif",
        out=tmp_path / "out",
        method="tamilia",
        electrodes=tmp_path / "contacts.tsv",
        electrode_unit="m",
        electrode_frame="head",
        no_report=True,
    )
    np.testing.assert_allclose(ripples.sensors[["x", "y", "z"]], contacts, atol=1e-6)
    truth = patient.ripples.query("onset < 11.5 and frequency < 195 and focus == 0")
    assert match_events(ripples, truth).recall >= 0.9


def test_tsss_is_applied_and_repeated_for_the_report(patient, tmp_path):
    patient.raw.copy().crop(0, 5).save(tmp_path / "rest_raw.fif")
    options = dict(out=tmp_path / "out", method="foley", no_fwd=True, tsss=True)
    with pytest.raises(ValueError, match="do the same job"):
        pipeline.run(tmp_path / "rest_raw.fif", xsss=True, **options)
    ripples = pipeline.run(tmp_path / "rest_raw.fif", **options)
    assert ripples.runs[0].steps == ["maxwell"]
    with pytest.raises(ValueError, match="Maxwell"):
        ripples.find_run(mne.io.read_raw_fif(tmp_path / "rest_raw.fif"))
    (report,) = (tmp_path / "out").glob("*.html")
    report.unlink()
    pipeline.report(next((tmp_path / "out").glob("*.h5")), overwrite=True)
    assert report.exists()
