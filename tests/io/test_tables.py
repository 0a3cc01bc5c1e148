import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mne_ripples.io import read_electrodes, read_marks, read_outcomes
from mne_ripples.io._outcomes import parse_engel
from mne_ripples.io._tables import write_table

PLAIN = "name,x,y,z,type\nA1,-21.5,3.25,10.125,depth\nGü1,40,-12.75,55.5,grid\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
MM = {"unit": "mm", "frame": "head"}


@pytest.fixture
def write(tmp_path):
    def _write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return _write


def assert_electrodes(table):
    assert table["name"].tolist() == ["A1", "Gü1"]
    assert table["kind"].tolist() == ["depth", "subdural"]
    expected = [[-0.0215, 0.00325, 0.010125], [0.04, -0.01275, 0.0555]]
    np.testing.assert_allclose(table[["x", "y", "z"]], expected)


FORMS = {
    "plain": PLAIN,
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": PLAIN.encode("utf-16-le"),
    "decimal commas": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "spaces": PLAIN.replace(",", "   "),
    "old line ends": PLAIN.replace("\n", "\r"),
    "title and empty rows": "Implant, 2024\n\n" + PLAIN.replace("\n", ",\n,,,,\n"),
    "case": PLAIN.replace("name,x,y,z,type", " Label , X,Y,Z,TYPE").replace("grid", "Grid."),
    "minus sign": PLAIN.replace("-", "−"),
    "decomposed accent": PLAIN.replace("ü", "u\u0308"),
    "units row": PLAIN.replace("type\n", "type\n,[mm],[mm],[mm],\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_electrodes(write, form):
    assert_electrodes(read_electrodes(write(FORMS[form]), **MM))


def test_workbook_with_notes_and_an_offset_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the name of each contact"])
    sheet = book.create_sheet()
    sheet.append([])
    sheet.append([None, "Name", "x (mm)", "y (mm)", "z (mm)", "Type"])
    sheet.append([None, "A1", -21.5, "3,25", 10.125, "SEEG"])
    sheet.append([None, "Gü1", 40, -12.75, 55.5, "strip"])
    book.save(tmp_path / "a.xlsx")
    assert_electrodes(read_electrodes(tmp_path / "a.xlsx", frame="head"))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="several sheets"):
        read_electrodes(tmp_path / "a.xlsx", frame="head")


@pytest.mark.parametrize(
    "name, code_page",
    [("Jürgen", "cp1252"), ("Иван Петров", "cp1251"), ("山田タロウ", "cp932"), ("김철수", "cp949")],
)
def test_a_guessed_code_page_is_announced(write, name, code_page):
    path = write(f"patient;engel\n{name};Ia\n".encode(code_page))
    with pytest.warns(RuntimeWarning, match="does not say how its text is encoded"):
        assert read_outcomes(path).to_dict() == {name: 1}
    assert read_outcomes(path, encoding=code_page).to_dict() == {name: 1}


@pytest.mark.parametrize(
    "content, options, message",
    [
        (PLAIN, {"frame": "head"}, "does not state a known unit"),
        (PLAIN, {"unit": "mm"}, "does not state a known frame"),
        (PLAIN, {"unit": "m", "frame": "head"}, "55.5 m from the origin"),
        ("name,x,y,z\nA1,.02,0,.01\nA2,.03,0,.01\n", MM, "all lie within 0.01 mm"),
        (PLAIN.replace("x,", "x (cm),"), MM, "both as cm and as mm"),
        (PLAIN.replace("x,", "MNI x,"), MM, "both as head and as mni"),
        (PLAIN.replace(".", ","), MM, "line 2: there are more values"),
        (PLAIN.replace("40", "about 40"), MM, "line 3: x is 'about 40'"),
        (PLAIN.replace("40", "n/a"), MM, "line 3: a coordinate is missing"),
        (PLAIN.replace("Gü1", "A1"), MM, "line 3: the name 'A1' comes twice"),
        (PLAIN.replace("type", "X"), MM, "could both be 'x'"),
        (PLAIN.replace("z,", "depth,"), MM, "no column 'z'"),
        ("", MM, "is empty"),
        (b"PK\x03\x04 cut short", MM, "damaged"),
    ],
)
def test_doubtful_electrodes_are_refused(write, content, options, message):
    with pytest.raises(ValueError, match=message):
        read_electrodes(write(content), **options)


def test_bids_sidecar_gives_unit_and_frame(write):
    sidecar = {"iEEGCoordinateSystem": "MNI152NLin2009cAsym", "iEEGCoordinateUnits": "mm"}
    write(json.dumps(sidecar), "sub-1_space-a_coordsystem.json")
    content = (PLAIN + "B1,n/a,n/a,n/a,n/a\n").replace(",", "\t")
    with pytest.warns(RuntimeWarning, match=r"lack a position \(line 4\)"):
        table = read_electrodes(write(content, "sub-1_space-a_electrodes.tsv"))
    assert_electrodes(table)
    assert set(table["frame"]) == {"mni"}


@pytest.mark.parametrize(
    "content, onsets, durations",
    [
        ("time\n12,5\n1,250\n", [1.25, 12.5], [0, 0]),
        ("Start (ms);End (ms)\n1500;1560\n", [1.5], [0.06]),
        ("onset [s]\tduration_ms\tsample\n2\t40\t2000\n", [2], [0.04]),
        ("onset;duration\n1.234,5;0,05\n", [1234.5], [0.05]),
        ('onset,duration\n"1,234.5",n/a\n', [1234.5], [0]),
        ("onset,duration\n", [], []),
    ],
)
def test_marks(write, content, onsets, durations):
    marks = read_marks(write(content))
    np.testing.assert_allclose(marks[["onset", "duration"]].T, [onsets, durations])


@pytest.mark.parametrize(
    "content, message",
    [
        ("onset\n1,250\n", "could be 1250 or 1.25"),
        ("onset\n1.250\n3,5\n", "could be 1.25 or 1250"),
        ("onset (samples)\n1250\n", "in samples"),
        ("onset,end\n2,1\n", "ends before it starts"),
        ("onset\n10:31:02\n", "plain number"),
    ],
)
def test_doubtful_marks_are_refused(write, content, message):
    with pytest.raises(ValueError, match=message):
        read_marks(write(content))


def test_outcomes(write):
    content = "Patient ID;Engel class\n007;1A\nb;Ia\nc;I\nd;Engel IIIb\ne;iv\nf;2.0\ng;n/a\n"
    with pytest.warns(RuntimeWarning, match="lack an Engel class"):
        outcomes = read_outcomes(write(content))
    assert outcomes.to_dict() == {"007": 1, "b": 1, "c": 1, "d": 3, "e": 4, "f": 2}
    for text in ("5", "0", "-1", "1.5", "I-II", "I/I", "1e", "good"):
        with pytest.raises(ValueError, match="not an Engel class"):
            parse_engel(text)


@pytest.mark.parametrize("suffix", [".tsv", ".csv", ".xlsx"])
def test_written_text_is_no_formula_and_reads_back(tmp_path, suffix):
    texts = ["=1+1", "+a1", "-a1", "@sum(a1)", 'say "a,b"', "gü1"]
    onsets = np.sort(np.random.default_rng(0).normal(0, 1e3, len(texts)))
    table = pd.DataFrame({"onset": onsets, "channel": texts, "=note": "\t=2"})
    before, path = table.copy(), tmp_path / f"marks{suffix}"
    write_table(table, path)
    pd.testing.assert_frame_equal(table, before)
    if suffix == ".xlsx":
        cells = [cell for row in openpyxl.load_workbook(path).active for cell in row]
        assert {cell.data_type for cell in cells} == {"n", "s"}
    else:
        raw = pd.read_csv(path, sep="," if suffix == ".csv" else "\t", header=None)
        assert not raw[[1, 2]].stack().str.match(r"\s*[=+\-@]").any()
    marks = read_marks(path)
    assert marks["channel"].tolist() == texts
    np.testing.assert_allclose(marks["onset"], onsets, rtol=1e-14)
    with pytest.raises(FileExistsError):
        write_table(table, path)
