"""Nothing is dropped or reread on a guess, and the advice in a refusal works when it is followed to the letter."""

import csv
import io
import json
import os
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from kacz._cli import main
from kacz._cli.reading import text
from kacz._cli.reading.delimited import read_table
from kacz._cli.reading.found import Request

from ..helpers import DATA, ROOT, error, lstsq, normal
from .files import CSV, MTX, B, M, X, saved
from .test_formats import tar

_FLAG = re.compile(r"--(?:drop-missing|(?:no-)?size-line|(?:no-)?triplets|[a-z-]+ (?:'[^']*'|\w[\w,]*\w|\w))")


def advice(complaint):
    return [shlex.split(flag) for flag in _FLAG.findall(complaint[complaint.lower().index("say ") :])]


@pytest.fixture
def fit(kacz):
    """The report and standard error of a regression of y, or else None and the refusal."""

    def run(content, *flags, name="d.csv", columns=""):
        status, out, complaint = kacz("--json", *flags, matrix=(name + columns, content), b=(f"{name}:y", content))
        return json.loads(out) if status == 0 else None, complaint

    return run


def sheet(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return saved(book.save)


def slope(a, y):
    return [np.dot(a, y) / np.dot(a, a)]


AREAS = [85, 99, 125, 240]
PARTS = "part,a,y\nwasher,1,3\n#4 screw,2,9\nbolt,3,7\n"
SHOPS = "shop,a,y\nN,1,12\nS,2,14\nE,3,16\n"


@pytest.mark.parametrize(
    ("content", "answers"),
    [
        ("a;y\n85;850\n99;990\n125;1.250\n240;2.400\n", [slope(AREAS, [850, 990, 1.25, 2.4]), [10]]),
        ("a,y\n85,850\n99,990\n125,1.250\n240,2.400\n", [slope(AREAS, [850, 990, 1.25, 2.4]), [10]]),
        ("a;y\n85;850\n99;990\n125;1,250\n240;2,400\n", [slope(AREAS, [850, 990, 1.25, 2.4]), [10]]),
        ('a,y\n85,850\n99,990\n125,"1,250"\n240,"2,400"\n', [slope(AREAS, [850, 990, 1.25, 2.4]), [10]]),
        ("a;y\n125;1.250\n240;2.400\n", [[0.01], [10]]),
        ("a;y\n8,5;85\n125;1.250\n", [[10]]),
        ("a;y\n8,5;85\n125,05;1.250,5\n", [[10]]),
        ('a,y\n8.5,85\n125000,"1,250,000"\n', [[10]]),
        ("a;y\n8.5;85\n125;1'250\n", [[10]]),
        ("a;y\n8,5;85\n125;1\u202f250\n", [[10]]),
        (PARTS, [slope([1, 3], [3, 7]), slope([1, 2, 3], [3, 9, 7])]),
        ("# of 2024\npart,a,y\n%1,2,9\nu,1,3\n# gone\nv,3,7\n", [slope([1, 3], [3, 7]), slope([1, 2, 3], [3, 9, 7])]),
        ("part,a,y\n#1,1,2\n#2,2,4\n", [[2]]),
        (SHOPS + "Total,6,42\n", [slope([1, 2, 3], [12, 14, 16]), slope([1, 2, 3, 6], [12, 14, 16, 42])]),
        (SHOPS + "Yhteensä,6,42\n", [slope([1, 2, 3], [12, 14, 16]), slope([1, 2, 3, 6], [12, 14, 16, 42])]),
        (SHOPS + ",6,42\n", [slope([1, 2, 3], [12, 14, 16]), slope([1, 2, 3, 6], [12, 14, 16, 42])]),
        (SHOPS + "Mean,2,14\n", [slope([1, 2, 3], [12, 14, 16]), slope([1, 2, 3, 2], [12, 14, 16, 14])]),
        (
            SHOPS + "Subtotal,6,42\nW,1,1\n",
            [slope([1, 2, 3, 1], [12, 14, 16, 1]), slope([1, 2, 3, 6, 1], [12, 14, 16, 42, 1])],
        ),
        ("a,y\nNA,1\n1,2\n2,\n3,6\n", [[2]]),
        ("a,y\n1,kg\n1,2\n3,6\n", [[2]]),
        ("id,a,home town,y\n1,1,u,2\n2,0,v,0\n3,2,u,4\n", [[2, 0, 0], [2]]),
        ("kind,a,y,site\nu,1,2,p\nv,0,0,q\nu,2,4,p\n", [[0, 0, 2, 0, 0], [2]]),
        ("no,a,y,plot_id\n1,1,2,5\n2,0,0,5\n3,4,8,7\n", [[2], [0, 2]]),
        ("a,note,y\n1,,2\n2,,4\n", [[2]]),
    ],
)
def test_each_way_out_gives_its_own_answer(fit, content, answers):
    found, complaint = fit(content)
    assert found is None
    for flags, answer in zip(advice(complaint), answers, strict=True):
        found, complaint = fit(content, *flags)
        assert found, (flags, complaint)
        assert found["x"] == pytest.approx(answer, abs=1e-9), flags


@pytest.mark.parametrize(
    ("content", "readings"),
    [
        ("1,500\n2,250\n3,000\n", [[[1, 500], [2, 250], [3, 0]], [1.5, 2.25, 3], [1500, 2250, 3000]]),
        ("1 500\n2 250\n3 000\n", [[[1, 500], [2, 250], [3, 0]], [1500, 2250, 3000]]),
        ("1.500\n990\n3.000\n", [[1.5, 990, 3], [1500, 990, 3000]]),
        ("1,500\n990\n3,000\n", [[1.5, 990, 3], [1500, 990, 3000]]),
    ],
)
def test_marks_in_a_single_column(kacz, content, readings):
    for flags, b in zip(advice(kacz(b=("b.csv", content))[2]), readings, strict=True):
        assert error(json.loads(kacz("--json", *flags, b=("b.csv", content))[1])["x"], np.linalg.solve(M, b)) < 1e-12


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        ('a,y\n1,"1,250"\n', ["--decimal", "point"], "--thousands comma"),
        ('a,y\n1,"12,50"\n', ["--thousands", ","], "'12,50' does not fit --thousands comma"),
        ("a;y\n1;1.250\n2;1.25\n", ["--thousands", "point"], "'1.25' does not fit --thousands point"),
        ("a,y\n1,2\n2,inf\n", ["--drop-missing"], "line 3"),
        ("a,y\n1,2\n2,4x\n", ["--drop-missing"], "'4x' is not a number"),
        ("a,y\n,2\n2,\n", ["--drop-missing"], "every row"),
        ("a,y\n1,2\n2,4\n", ["--dummies", "y"], "cannot be both"),
        ("a,y\nu,2\n,4\nv,1\n", ["--dummies", "a"], "--drop-missing"),
        ("a,y\n1,2\nTotal,2\n", [], "row of totals"),
        ('site,a,y\n",1,2\n",2,4\nu,3,6\n', [], "encloses"),
        ("site,a,y\nNorth,1\nu,2,4\nv,3,6\n", [], "line 2 has 2 values"),
        ("site a y\nNew York 1 2\nu 2 4\nv 3 6\n", [], "line 2 has 4 values"),
    ],
)
def test_what_no_flag_makes_right_is_refused_by_name(fit, content, flags, cause):
    assert cause in fit(content, *flags)[1]


@pytest.mark.parametrize(
    "content",
    [
        'a,"free\nid",y\n1,"p\nq",2\n2,r,4\n',
        'site,a,y\nNorth,1,2\n"South,\n\n# annex",2,4\n"6"" pipe",3,6\n',
        'site;a;y\n1" pipe;1;2\n2" pipe;2;4\n',
        "a,y\nm2,EUR\n1,2\n2,4\n",
        "id,a,y\n,furlongs,groats\n7,1,2\n3,2,4\n",
        "a,y\nkg,\n1,2\n2,4\n",
        "inputs,outputs\na,y\n1,2\n2,4\n",
        "a,y\n1.125,2.25\n100,200\n",
        "a\ty\n100.125\t200.25\n200\t400\n",
        'site\ta\ty\n"New u"\t-1,5\t-3,0\n"New v"\t2,5\t5,0\n',
        "a,y\n1.125,2.250\n100.500,201.000\n",
    ],
)
def test_tables_that_have_one_reading(fit, content):
    found, complaint = fit(content)
    assert found, complaint
    assert (found["names"], found["x"]) == (["a"], pytest.approx([2]))


@pytest.mark.parametrize("other", [["u", "u", "u"], [1, 2, 3], [1.5, 2.5, 3], ["", "", "x"], ["a;b", "1|2", "1,250"]])
@pytest.mark.parametrize("heading", ["no", "id", "note"])
@pytest.mark.parametrize("place", [0, 2])
def test_a_column_that_was_not_picked_causes_no_refusal(fit, other, heading, place):
    frame = pd.DataFrame({"a": [1, 2, 4], "y": [2, 4, 8]})
    frame.insert(place, heading, other)
    for name, content in (("d.csv", frame.to_csv(index=False)), ("d.parquet", saved(frame.to_parquet))):
        found, complaint = fit(content, name=name, columns=":a")
        assert found, complaint
        assert found["x"] == pytest.approx([2])


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("a,y\n1,2\n#5,5\n2,4\n", "line 3 (comment)"),
        ("site,a,y\nu,1,2\n# v,5,5\nw,2,4\n", "line 3 (comment)"),
        ("Run 3\na,y\n1,2\n2,4\n", "line 1 (title)"),
        ("a,y\n1,2 # or 3\n2,4\n", "line 2 (remark"),
        ("id,a,y\n5,1,2\n7,2,4\n", "column 1 'id' (labels)"),
        ("site,a,y\nu,1,2\nv,3,6\nTotal,9,18\n", "row 3 ('Total')"),
        ("a;y\n1.125;2.250\n", "--thousands point"),
        ("Fläche,y\n1,2\n".encode("cp1252"), "--encoding"),
        ("# a note\nsite,a,y\nu,1,2\nv,2,4\n", ""),
    ],
)
def test_numbers_that_are_set_aside_get_a_line_on_standard_error(fit, content, note):
    found, complaint = fit(content)
    assert found["x"] == pytest.approx([2])
    assert note in complaint if note else not complaint


def test_a_workbook_has_no_comments_among_its_rows_and_no_doubtful_points(fit):
    found, _ = fit(sheet(["part", "a", "y"], ["nut", 495, 990], ["#4 screw", 1.125, 2.25]), name="d.xlsx")
    assert (found["read"]["M"]["shape"], found["x"]) == ([2, 1], pytest.approx([2]))


@pytest.mark.parametrize("value", ["<v></v>", "<v>0</v>", "<v>4</v>"])
def test_formulas_count_only_by_values_that_were_calculated(fit, value):
    original, copy = zipfile.ZipFile(io.BytesIO(sheet(["a", "y", "z"], [1, 2, 1], [2, "=2*A3", 2]))), io.BytesIO()
    with zipfile.ZipFile(copy, "w") as book:
        for name in original.namelist():
            book.writestr(name, re.sub("</f><v ?/>|</f><v></v>", f"</f>{value}", original.read(name).decode()))
    found, complaint = fit(copy.getvalue(), "--drop-missing", name="d.xlsx", columns=":a")
    assert found["x"] == pytest.approx([2]) if "4" in value else "line 3, column 2 'y' is a formula" in complaint


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx"])
def test_categories_and_gaps_agree_with_pandas(fit, kind):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(normal(0, (60, 3)), columns=["a", "y", "w"]).assign(w=lambda frame: frame.w**2)
    frame.insert(0, "kind", rng.choice(["u", "None", "v w"], 60))
    frame.insert(2, "month", rng.choice([2, 10, 1], 60))
    frame.loc[0, ["kind", "y"]], frame.loc[5, "kind"], frame.loc[7, "a"], frame.loc[9, "w"] = (
        ("rare", None),
        *[None] * 3,
    )
    save = {"csv": frame.to_csv, "parquet": frame.to_parquet, "xlsx": frame.to_excel}[kind]
    flags = ["--dummies", "kind,month", "--drop-missing", "--intercept", "--weights", f"d.{kind}:w"]
    found, complaint = fit(saved(save, index=False), *flags, name=f"d.{kind}")
    whole = frame.dropna()
    design = pd.get_dummies(whole, columns=["kind", "month"], prefix_sep="=", dtype=float).assign(intercept=1.0)
    assert found["names"] == ["intercept", "kind=None", "kind=u", "kind=v w", "a", "month=1", "month=2", "month=10"]
    assert error(found["x"], lstsq(design[found["names"]].mul(whole.w, axis=0).to_numpy(), whole.y * whole.w)) < 1e-9
    assert (found["dropped_rows"], "dropped 4 of 60 rows" in complaint) == (4, True)


@pytest.mark.parametrize(
    ("matrix", "b"),
    [
        (CSV + "1,NA,1\n", "1.5\n-2.25\n3\n9\n"),
        ("1,1,1\n" + CSV, "NA\n1.5\n-2.25\n3\n"),
        (CSV.replace("\n", "\n7,7,7\n", 1) + "1,1,1\n", '1.5\n\n-2.25\n3\n""\n'),
        (CSV.replace("\n", "\n,,\n7,7,7\n", 1), "1.5\n5\n\n-2.25\n3\n"),
    ],
)
def test_incomplete_rows_go_from_both_files(kacz, matrix, b):
    files = {"matrix": ("M.csv", matrix), "b": ("b.csv", b)}
    assert "--drop-missing" in kacz(**files)[2]
    assert error(json.loads(kacz("--json", "--drop-missing", **files)[1])["x"], X) < 1e-12


@pytest.mark.slow
def test_the_flights_in_one_command(kacz, capsys):
    if not (path := DATA / "large" / "flights.csv.gz").exists():
        pytest.skip("the public data is not beside this checkout")
    flags = ["--intercept", "--dummies", "tailnum,flight,dest,carrier,month", "--drop-missing", "--json"]
    assert main(["solve", str(path), f"{path}:arr_delay", *flags]) == 0
    found, delays = json.loads(capsys.readouterr().out), pd.read_csv(path).dropna().arr_delay
    assert found["read"]["M"]["shape"] == [327_346, 8007]
    assert found["residual_norm"] / np.linalg.norm(delays) == pytest.approx(0.30433049, abs=1e-8)


@pytest.mark.parametrize("heading", ["col,row,value", "value,column,row", "j,line,weight", "Col index,Row index,x"])
def test_the_headings_of_triplets_say_which_index_is_which(kacz, heading):
    rows = [(M[i, j], j + 1, i + 1) if heading[0] == "v" else (j + 1, i + 1, M[i, j]) for i, j in np.argwhere(M)]
    content = "\n".join([heading, *(",".join(map(str, row)) for row in rows)])
    assert error(json.loads(kacz("--json", "--triplets", matrix=("M.csv", content))[1])["x"], X) < 1e-12


def test_a_size_line_is_no_entry(kacz):
    content = MTX.split("\n", 2)[2]
    assert error(json.loads(kacz("--json", "--triplets", matrix=("M.txt", content))[1])["x"], X) < 1e-12
    wider = ("M.txt", content.replace("3 3 6", "3 4 6"))
    with_sizes, without = advice(kacz("--triplets", matrix=wider)[2])
    assert error(json.loads(kacz("--json", "--triplets", *with_sizes, matrix=wider)[1])["x"], [*X, 0]) < 1e-12
    expected = lstsq(np.column_stack([M, [0, 0, 6]]), B)
    assert error(json.loads(kacz("--json", "--triplets", *without, matrix=wider)[1])["x"], expected) < 1e-9


def test_scalars_are_not_taken_for_arrays_and_the_rest_is_named(kacz):
    both = ("w.mat", saved(scipy.io.savemat, {"X": M, "y": B, "m": 3, "M": 3, "b": 0.5}))
    _, out, complaint = kacz("--json", matrix=both, b=both)
    assert error(json.loads(out)["x"], X) < 1e-12
    assert complaint == "kacz: note: w.mat: set aside m, M, b\n"


def test_the_notes_in_an_archive_of_the_collection_are_not_its_matrix(kacz):
    assert kacz(matrix=("X.tar.gz", tar({"X/X.mtx": MTX, "X/X.txt": "Notes."})))[0] == 0


@pytest.mark.parametrize("marked", [{"_FillValue": -1}, {"missing_value": [-1, -2]}, {"valid_min": 0}, {}])
def test_hdf5_values_are_unpacked_and_masked(kacz, marked):
    file = io.BytesIO()
    with h5py.File(file, "w") as root:
        root["A"], gap = np.vstack([M, [1, 1, 1]]), -1 if marked else -9999
        b = root.create_dataset("b", data=np.int16([*(4 * (B + 3)), gap]), fillvalue=0 if marked else gap)
        b.attrs.update(scale_factor=0.25, add_offset=-3.0, **marked)
    both = ("d.nc", file.getvalue())
    (flags,) = advice(kacz(matrix=both, b=both)[2])
    assert error(json.loads(kacz("--json", *flags, matrix=both, b=both)[1])["x"], X) < 1e-12


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "цена"), ("cp1252", "€ each"), ("shift_jis", "値段")])
def test_a_legacy_encoding_is_asked_for_and_obeyed(kacz, encoding, name):
    content = f"{name},a\n2,1\n4,2\n".encode(encoding)
    files = {"matrix": ("d.csv", content), "b": (f"d.csv:{name}", content)}
    status, _, complaint = kacz(**files)
    assert (status, "--encoding" in complaint) == (0 if encoding == "cp1252" else 2, True)
    assert json.loads(kacz("--json", "--encoding", encoding, **files)[1])["x"] == pytest.approx([2])


@pytest.mark.parametrize("extension", ["csv", "tsv", "txt"])
def test_names_stay_text_and_can_be_read_back(kacz, extension):
    matrix = ("M.csv", '=A1+B1,-12 V,"pipe 2"""\n' + CSV)
    kacz("--names", "-o", f"x.{extension}", matrix=matrix)
    delimiter = {"csv": ",", "tsv": "\t", "txt": " "}[extension]
    rows = csv.reader(Path(f"x.{extension}").read_text().splitlines(), delimiter=delimiter)
    assert [row[0] for row in rows] == ["name", "'=A1+B1", "'-12 V", 'pipe 2"']
    found = json.loads(kacz("--json", "--x0", f"x.{extension}", matrix=matrix)[1])
    assert (found["read"]["x0"]["paired"], found["sweeps"]) == ("by label", 0)


@pytest.mark.slow
def test_a_closed_pipe_ends_quietly(kacz):
    kacz()
    reading, writing = os.pipe()
    os.close(reading)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    command = [sys.executable, "-m", "kacz", "solve", "M.csv", "b.txt"]
    ended = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, env=environment | {"PYTHONPATH": str(ROOT)})
    os.close(writing)
    assert (ended.returncode, ended.stderr) == (141, b"")


@pytest.mark.parametrize("end", [b"", b"\n", b"\n1\n"])
def test_a_line_is_refused_as_soon_as_it_passes_the_limit(monkeypatch, end):
    monkeypatch.setattr(text, "_LONGEST_LINE", 100)
    assert b"".join(text.byte_pieces(io.BytesIO(b"1\n" + b"1" * 100 + end), None, 16)) == b"1\n" + b"1" * 100 + end
    for length in (101, 10**4):
        file = io.BytesIO(b"1\n" + b"1" * length + end)
        with pytest.raises(ValueError, match="beyond the limit"):
            list(text.byte_pieces(file, None, 16))
        assert file.tell() < 150


WORDS = st.text('ab ,;"\n#%1', max_size=6).map(lambda word: f"w{word}z")


@given(st.lists(WORDS, min_size=1, max_size=12), st.sampled_from(",;\t|"), st.integers(1, 9), st.booleans())
def test_whatever_the_csv_module_writes_reads_back_in_any_pieces(words, delimiter, size, is_last):
    values, file = normal(0, (len(words), 2)), io.StringIO()
    rows = [["kind", "a", "b"], *([word, *row] for word, row in zip(words, values.tolist(), strict=True))]
    csv.writer(file, delimiter=delimiter, lineterminator="\n").writerows(row[is_last:] + row[:is_last] for row in rows)
    lines = file.getvalue().splitlines(True)
    pieces = [(k + 1, "".join(lines[k : k + size])) for k in range(0, len(lines), size)]
    found = read_table(pieces, Request("M", 2**20, dummies="kind", drops_missing=False))
    place, (levels,) = 2 * is_last, found.levels.values()
    assert np.array_equal(np.delete(found.values, place, axis=1), values)
    assert [levels[int(code)] for code in found.values[:, place]] == [word.replace("\n", " ") for word in words]
