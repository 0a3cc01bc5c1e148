import pandas as pd

from mne_ripples.pipeline._cohort_study import study_cohort
from mne_ripples.pipeline._job import Job
from mne_ripples.pipeline._outputs import table_path
from mne_ripples.pipeline._settings import Settings
from mne_ripples.report._cohort import cohort_page


def test_foleys_cohort_counts_class_2_as_good(tmp_path):
    table = pd.DataFrame({"patient": list("abcd"), "engel": [1, 2, 3, 4], "status": "done"})
    jobs = [Job(name, [], tmp_path / name, Settings(method="foley")) for name in table["patient"]]
    for job, percent in zip(jobs, [90, 80, 10, 0], strict=True):
        sweep = {"zone": ["hfo_area", "spikes"], "threshold": 0, "resected_percent": [percent, 100]}
        pd.DataFrame(sweep).to_csv(table_path(job, "resection_sweep"), sep="\t")
    assert study_cohort(jobs, table, 1).outcomes["hfo_area"].summary["accuracy"].iloc[0] == 0.75
    study = study_cohort(jobs, table, None)
    scores, figures = study.write(tmp_path)
    assert scores.groupby("zone")["accuracy"].max().to_dict() == {"hfo_area": 1, "spikes": 0.5}
    assert (tmp_path / "ranktests.tsv").is_file() and (tmp_path / "outcomes_spikes.png").is_file()
    page = cohort_page(table.assign(error=""), [{}] * 4, {}, scores, figures, study.findings())
    assert "HFO area told Engel I or II from worse outcomes in 100% of 4 patients" in page
