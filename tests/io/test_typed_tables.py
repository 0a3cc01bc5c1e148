"""Headings, frames, descriptions and label lists as people type them."""

import numpy as np
import openpyxl
import pytest

from mne_ripples.io import read_electrodes, read_marks
from mne_ripples.io._descriptions import SPIKE, affirmed
from mne_ripples.io._labels import read_labels
from mne_ripples.io._marks import read_spike_marks


@pytest.fixture
def write(tmp_path):
    def _write(text, encoding="utf-8"):
        (tmp_path / "table.txt").write_bytes(text.encode(encoding))
        return tmp_path / "table.txt"

    return _write


@pytest.mark.parametrize(
    "text",
    [
        "Onset (ms), Duration (ms), Type of event\n1500, 50, sharp wave\n",
        "Time (s),Length in ms,Event type\n1.5,50,sharp wave\n",
        "Start time (ms) End time (ms) Type of event\n1500 1550 sharp wave\n",
        "onset ms duration s label\n1500 0.05 sharp wave\n",
        "Onset [ms]\tDuration\tLabel\tSeen by whom\n1500\t50\tsharp wave\tA B\n",
        "onset (ms),duration,type\n1500,0.05,sharp wave\n",
        "onset (min),duration,type\n0.025,0.05,sharp wave\n",
        "Time (ms, from start),Dur (µs),Marker\n1500,50000,sharp wave\n",
        "start;end (ms);type\n1500;1550;sharp wave\n",
        "onset,duration,unit,type\n1500,50,msec,sharp wave\n",
        "onset,duration,type\n1500 ms,0.05s,sharp wave\n",
        'onset (ms),end,type\n"1,500","1,550.0",sharp wave\n',
    ],
)
def test_headings_with_spaces_and_units(write, text):
    marks = read_marks(write(text))
    np.testing.assert_allclose(marks[["onset", "duration"]], [[1.5, 0.05]])
    assert marks["description"].tolist() == ["sharp wave"]


@pytest.mark.parametrize(
    "text, problem",
    [
        ("onset (ms),duration\n1500,2\n", "could be in s or ms"),
        ("onset\n1500 ms\n2.5\n", "line 3: onset has no unit"),
        ("onset (s)\n1500 ms\n", "gives onset in ms and s"),
        ("time (m)\n2\n", "gives onset in m"),
        ("onset,unit\n2,ticks\n", "gives onset in ticks"),
        ("seen by onset duration\nA 1.5 0.05\n", "more headings than values"),
    ],
)
def test_times_that_could_be_misread_are_refused(write, text, problem):
    with pytest.raises(ValueError, match=problem):
        read_marks(write(text))


@pytest.mark.parametrize(
    "heading, word, frame",
    [
        ("frame", "MNI152", "mni"),
        ("Space", "MNI 152 space", "mni"),
        ("Coordinate system", "MNI152NLin2009cAsym", "mni"),
        ("coord_frame", "fsaverage", "mni_tal"),
        ("frame", "Scanner RAS", "ras"),
        ("frame", "surface RAS", "mri"),
        ("frame", "AC-PC", "acpc"),
    ],
)
def test_a_column_states_the_frame(write, heading, word, frame):
    path = write(f"name,x,y,z,{heading},units\nA1,21,2,3,{word},mm\nA2,24,5,6,{word},mm\n")
    table = read_electrodes(path)
    assert table["frame"].tolist() == [frame, frame] and table["x"][0] == 0.021
    with pytest.raises(ValueError, match="given both as"):
        read_electrodes(path, frame="head")


def test_positions_in_an_unknown_frame_or_in_voxels_are_refused(write):
    with pytest.raises(ValueError, match="line 2: the frame 'Talairach' is not known"):
        read_electrodes(write("name,x,y,z,frame\nA1,21,2,3,Talairach\n"), unit="mm", frame="mni")
    with pytest.raises(ValueError, match="in voxels"):
        read_electrodes(write("name,x (voxel),y,z\nA1,21,2,3\n"), unit="mm", frame="mri")


@pytest.mark.parametrize("gap", [",", " "])
def test_a_heading_may_hold_the_separator(write, gap):
    headings = gap.join(["Contact name", *(f"{axis} (MNI, mm)" for axis in "xyz")])
    table = read_electrodes(write(f"{headings}\n{gap.join(['A1', '21', '2', '3'])}\n"))
    assert table.iloc[0].tolist() == ["A1", 0.021, 0.002, 0.003, "mni"]


SPIKES = (
    "spike|Spikes|polyspike|spike-and-wave|Sharp wave|sharp_wave_T3|SW|IED|IEDs|ied_left"
    "|spike no. 3|spike, no ripple|spike without HFO|no ripple but spike"
    "|epileptiform discharge|spike ECoG"
)
OTHERS = (
    "no spike|No spikes seen|not a spike (ECG)|non-spike|nonspike|no_spike|spike-free|spike: no"
    "|no spike or sharp wave|no clear polyspikes|ECG spike|spike artefact|spike (ECG)|wicket spike"
    "|non-epileptiform|rejected spike|BAD_spike|ripple_on_spike|sharp-wave ripple|swallow|SWS"
    "|died|small sharp spikes|vertex sharp wave|keine Spikes|"
)


def test_which_descriptions_are_spikes():
    texts = np.array(SPIKES.split("|") + OTHERS.split("|"))
    assert texts[affirmed(SPIKE, texts)].tolist() == SPIKES.split("|")
    assert affirmed("no spike|^bad", ["no spike", "spike", "BAD_x"]).tolist() == [True, False, True]


def test_rows_that_are_no_spikes_are_named(write):
    path = write("onset,label\n1,spike\n2,no spike\n3,sharp wave\n4,blink\n5,blink\n")
    with pytest.warns(RuntimeWarning, match=r"3 row.*'blink' \(2\), 'no spike' \(1\)"):
        assert read_spike_marks(path)["onset"].tolist() == [1, 3]


NAMES = {1: "Hippocampe gauche", 2: "Aire 4 précentrale"}
LISTS = {
    "AAL": "1 {} 4101\r\n2 {} 2001\r\n\r\n",
    "AAL for SPM": "HIG\t{}\t1\nFAG\t{}\t2\n",
    "FreeSurfer": "#No. Label Name: R G B A\n1  {}  220 216 20 0\n2  {}  60 20 220 0\n",
    "ITK-SNAP": '# IDX R G B A VIS MSH LABEL\n 1 255 0 0 1 1 1 "{}"\n 2 0 9 0 0.5 1 0 "{}"',
    "extra columns": "index,abbreviation,name,lobe\n1,HG,{},temporal\n2,A4,{},frontal\n",
    "name first": "Atlas of 2024\nRegion;Volume;ID\n{};3,5;1\n{};12;2\n",
    "no headings": "1,{},left,3.5\n2,{},right,12\n",
    "a title": "Atlas version 3\n1 {}\n2 {}\n",
}


@pytest.mark.parametrize("form", LISTS)
def test_label_lists(write, form):
    text = LISTS[form].format(*NAMES.values())
    assert read_labels(write(text)) == read_labels(write(text, "utf-16")) == NAMES
    with pytest.warns(RuntimeWarning, match="does not say how its text is encoded"):
        assert read_labels(write(text, "cp1252")) == NAMES


def test_label_lists_in_a_workbook_and_bad_ones(write, tmp_path):
    book = openpyxl.Workbook()
    for row in NAMES.items():
        book.active.append(row)
    book.save(tmp_path / "labels.xlsx")
    assert read_labels(tmp_path / "labels.xlsx") == NAMES
    with pytest.raises(ValueError, match="line 2: region 1 is also 'a'"):
        read_labels(write("1 a\n1 b\n"))
    with pytest.raises(ValueError, match="names no regions"):
        read_labels(write("left\nright\n"))
