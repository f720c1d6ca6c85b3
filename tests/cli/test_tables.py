"""Headers, labels and gaps: read in the one plausible way, or refused with the way out."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kacz._cli import main
from kacz._cli.reading.delimited import read_table
from kacz._cli.reading.found import Request

from ..helpers import error, lstsq, normal
from .files import CSV, B, M, X, saved

ROWS = CSV.split()


def table(header, labels, rows=ROWS):
    return "".join(f"{line}\n" for line in [header, *(f"{a},{b}" for a, b in zip(labels, rows, strict=True))] if line)


def report(outcome):
    assert outcome[0] == 0, outcome[2]
    return json.loads(outcome[1])


@pytest.mark.parametrize(
    "text",
    [
        table("id,a,b,c", [7, 3, 9]),
        table("Unnamed: 0,a,b,c", range(3)),
        table(",Unnamed: 0,a,b,c", ["0,0", "1,1", "2,2"]),
        table("patient_id,a,b,c", ["A1", "101", "C3"]),
        table("sample #,a,b,c", ["S#0", "S#1", "S#2"]),
        table(",1,2,3", [1, 2, 3]),
        table("sector,2019,2020,2021", "uvw"),
        table("date,a,b,c", ["2024-01-01", "01/02/2024", "3.1.2024"]),
        table("a,b,c", "uvw"),
        table('"V1","V2","V3"', ['"1"', '"2"', '"3"']).replace(",", " "),
        table("a,b,c,ID", ROWS, [1, 2, 3]),
        table(",a,b,c", [""] * 3),
        '"400","410","420"\n' + CSV,
        "a,b,c\n(m),(s),(kg)\n" + CSV,
        "a,b,c\n" + CSV.replace("\n", " # note, this\n", 1),
        "row,col,value\n" + "".join(f"{i + 1},{j + 1},{M[i, j]}\n" for i, j in np.argwhere(M)),
        "i,j,v\n" + "".join(f"{i},{j},{M[i, j]}\n" for i, j in np.argwhere(M)),
    ],
)
def test_what_is_not_data_is_set_aside_and_reported(kacz, text):
    found = report(kacz("--json", matrix=("M.csv", text)))
    assert error(found["x"], X) < 1e-12
    assert found["read"]["M"]["shape"] == [3, 3]
    assert "line 1 (header)" in found["read"]["M"]["set_aside"]


def test_a_count_called_t_is_data(kacz):
    found = report(kacz("--json", matrix=("M.csv", table("t,a,b,c", range(3)))))
    assert found["names"] == ["t", "a", "b", "c"]


@pytest.mark.parametrize(
    ("text", "cause", "flags"),
    [
        (table("p,a,b,c", ["$1", "$2", "$3"]), "line 2: '$1'", ["--labels", "p"]),
        (table("p,a,b,c", ["True", "False", "True"]), "line 2: 'True'", ["--labels", "1"]),
        (table("", ["1/2", "1/3", "1/4"]), "line 1: '1/2'", ["--labels", "1"]),
        (table("p,a,b,c", ["5%", "6%", "7 kg"]), "line 2: '5%'", ["--labels", "1"]),
        (table("sex,a,b,c", "MFM"), "repeats words", ["--labels", "sex"]),
        (table("no,a,b,c", [1, 2, 3]), "row numbers or data", ["--labels", "no"]),
        (table("a,b,c,site", ROWS, "uvw"), "column 4 'site'", ["--labels", "site"]),
        ("a,2020,c\n" + CSV, "line 1: 'a'", ["--header", "1"]),
        ("".join(f"{i},{j},{M[i, j]}\n" for i, j in np.argwhere(M)), "6 equations", ["--triplets"]),
    ],
)
def test_doubt_names_the_place_and_the_flag_that_settles_it(kacz, text, cause, flags):
    status, _, complaint = kacz(matrix=("M.csv", text))
    assert (status, cause in complaint, flags[0] in complaint) == (2, True, True), complaint
    assert error(report(kacz("--json", *flags, matrix=("M.csv", text)))["x"], X) < 1e-12


@pytest.mark.parametrize("first", ["NA", "-", "#N/A", "1.O", "nan", "(5)"])
@pytest.mark.parametrize("form", ["y\n{}\n1\n2\n3\n", "{}\n1\n2\n3\n", "id,y\nt,{}\nu,1\nv,2\nw,3\n"])
def test_a_bad_first_value_is_no_header(kacz, form, first):
    status, _, complaint = kacz(b=("b.csv", form.format(first)))
    assert (status, f"line {2 - form.startswith('{')}" in complaint) == (2, True)


def test_pandas_column_numbers_are_settled_by_the_other_file_or_by_a_flag(kacz):
    whole = pd.DataFrame((4 * M).astype(int)).to_csv(index=False)
    files = {"matrix": ("M.csv", whole), "b": ("b.csv", pd.Series((4 * B).astype(int)).to_csv(index=False))}
    assert error(report(kacz("--json", b=("b.csv", pd.Series(B).to_csv(index=False))))["x"], X) < 1e-12
    assert error(report(kacz("--json", matrix=files["matrix"]))["x"], X / 4) < 1e-12
    assert "say --header 1 or --header 0" in kacz(**files)[2]
    assert error(report(kacz("--json", "--header", "1", **files))["x"], X) < 1e-12
    assert report(kacz("--json", "--header", "0", **files))["read"]["b"]["shape"] == [4, 1]


def test_empty_rows_must_be_at_the_same_places(kacz):
    matrix = ("M.csv", CSV.replace("\n", "\n,,\n", 1))
    assert "line 2 (empty)" in report(kacz("--json", matrix=matrix))["read"]["M"]["set_aside"]
    assert error(report(kacz("--json", matrix=matrix, b=("b.csv", '1.5\n""\n-2.25\n3\n')))["x"], X) < 1e-12
    assert "line 2 of M.csv is empty" in kacz(matrix=matrix, b=("b.csv", '1.5\n-2.25\n""\n3\n'))[2]


SAVERS = {
    "csv": lambda frame: frame.to_csv(),
    "parquet": lambda frame: saved(frame.to_parquet),
    "xlsx": lambda frame: saved(frame.to_excel),
}


@pytest.mark.parametrize("index", [None, list("uvw"), pd.Index([7, 8, 9], name="id")])
@pytest.mark.parametrize("second", SAVERS)
@pytest.mark.parametrize("first", SAVERS)
def test_rows_are_paired_by_their_labels(kacz, first, second, index):
    matrix, b = pd.DataFrame(M, index, list("abc")), pd.DataFrame({"y": B}, index).iloc[[2, 0, 1]]
    found = report(kacz("--json", matrix=(f"M.{first}", SAVERS[first](matrix)), b=(f"b.{second}", SAVERS[second](b))))
    assert error(found["x"], X) < 1e-12
    assert (found["names"], found["read"]["b"]["paired"]) == (["a", "b", "c"], "by label")


@pytest.mark.parametrize(("ours", "theirs", "cause"), [("uvw", "uvz", "only M.csv has 'w'"), ("uuv", "vuu", "repeats")])
def test_labels_that_cannot_be_paired_are_refused(kacz, ours, theirs, cause):
    files = {"matrix": ("M.csv", table("id,a,b,c", ours)), "b": ("b.csv", table("id,y", theirs, B))}
    assert cause in kacz(**files)[2]
    assert error(report(kacz("--json", "--by-position", **files))["x"], X) < 1e-12


def test_under_adjoint_the_names_and_labels_change_places(kacz):
    files = {"matrix": ("M.csv", table(",a,b,c", "uvw")), "b": ("b.csv", table(",y", "cba", B[::-1]))}
    found = report(kacz("--json", "--adjoint", **files))
    assert found["names"] == ["u", "v", "w"]
    assert error(found["x"], np.linalg.solve(M.T, B)) < 1e-12


@pytest.mark.parametrize("kind", [*SAVERS, "piped"])
def test_a_weighted_regression_from_one_table(kacz, kind, monkeypatch, capsys):
    frame = pd.DataFrame(normal(0, (30, 4)) ** 2, columns=["a", "y", "c d", "w"])
    content, name = SAVERS.get(kind, SAVERS["csv"])(frame), "-" if kind == "piped" else f"data.{kind}"
    content = content.encode() if isinstance(content, str) else content
    Path(f"data.{kind}").write_bytes(content)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert main(["solve", name, f"{name}:y", "--weights", f"{name}:w", "--intercept", "-o", "x.csv", "--names"]) == 0
    design = np.column_stack([np.ones(30), frame[["a", "c d"]]]) * frame[["w"]].to_numpy()
    x = pd.read_csv("x.csv", index_col="name")["x"]
    assert list(x.index) == ["intercept", "a", "c d"]
    assert error(x, lstsq(design, frame.w * frame.y)) < 1e-12
    assert "column 3 'y' (taken as b)" in capsys.readouterr().out or kind == "parquet"


def test_names_are_in_the_report_but_not_in_a_plain_output_file(kacz):
    matrix = ("M.csv", "first,b,c\n" + CSV)
    printed = next(line for line in kacz(matrix=matrix)[1].splitlines() if line.startswith("first  "))
    assert float(printed.split()[1]) == pytest.approx(X[0], rel=1e-12)
    kacz("-o", "x.csv", matrix=matrix)
    assert error(np.loadtxt("x.csv"), X) < 1e-12


def test_a_table_is_not_solved_against_itself(kacz):
    same = ("t.csv", "a,b,y\n" + CSV)
    assert "as in t.csv:y" in kacz(matrix=same, b=same)[2]
    assert "only 'a', 'b', 'y'" in kacz(matrix=same, b=("t.csv:z", same[1]))[2]


def test_columns_that_are_not_asked_for_may_hold_anything(kacz):
    b = ("b.csv:y", "note,Y,z\nsome,1.5,\nsome,-2.25,NA\n,3,1\n")
    assert error(report(kacz("--json", b=b))["x"], X) < 1e-12


@given(st.integers(0, 10**6), st.integers(2, 5), st.sampled_from([",", ";", "\t", " "]), st.booleans(), st.booleans())
def test_clean_and_unclean_pieces_read_alike(seed, width, delimiter, has_labels, has_commas):
    values, rng = normal(seed, (40, width)), np.random.default_rng(seed)
    frame = pd.DataFrame(values, [f"r{k}" for k in range(40)], [f"c{k}" for k in range(width)]).rename_axis("id")
    lines = frame.to_csv(sep=delimiter, index=has_labels, decimal=",."[not has_commas or delimiter == ","]).splitlines(
        True
    )
    lines.insert(rng.integers(41), "# remark\n")
    found = read_table([(k + 1, "".join(lines[k : k + 10])) for k in range(0, 42, 10)], Request("M", 2**20))
    assert np.array_equal(found.values, values)
    assert found.labels == (list(frame.index) if has_labels else None)


def test_a_fault_far_down_is_found_at_its_line(kacz):
    text = "a,b,c\n" + CSV * 40_000 + "1,2,3,4\n" + CSV
    assert "line 120002 has 4 values" in kacz(matrix=("M.csv", text))[2]
