import html
from pathlib import Path

import pandas as pd

import mne_ripples


def test_the_terminal_says_the_headline_and_on_spikes_limits_it(command, implanted):
    implanted.raw.copy().set_montage(None).save("a_ieeg.fif")
    printed = command("run", "a_ieeg.fif", "--out", "out").out
    (page,), (result,) = Path("out").glob("*report.html"), Path("out").glob("*ripples.h5")
    said = [line for line in printed.splitlines() if line.startswith(("1 focus", "Focus 1"))]
    assert len(said) == 2 and all(line in html.unescape(page.read_text("utf-8")) for line in said)

    ripples = mne_ripples.read_ripples(result)
    ripples.events["on_spike"] = ripples.events.index == ripples.accepted.index[0]
    ripples.save(result, overwrite=True)
    assert "no more than chance" in command("report", str(result), "--on-spikes").out
    rates, events = (next(Path("out").glob(f"*{name}.tsv")) for name in ("rates", "events"))
    assert pd.read_csv(rates, sep="\t")["count"].max() == 1
    assert len(pd.read_csv(events, sep="\t")) == len(ripples)
