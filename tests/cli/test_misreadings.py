"""What a file shows its user is what is fitted, or else kacz says so."""

import json
import re
import shlex
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
from scipy import sparse

from kacz._cli import main, totals
from kacz._cli.reading import text
from kacz._cli.reading.found import Found

from ..helpers import error, lstsq, normal
from .files import B, M, X, saved

DATA = np.array([[1, 7, 19.5], [2, 3, 17], [3, 9, 25.25], [4, 1, 19], [5, 4, 24], [7.5, 2, 28]])
FIT = lstsq(DATA[:, :2], DATA[:, 2])


def lines(rows, labels=None):
    return "".join(
        f"{labels[k] + ',' if labels else ''}{','.join(f'{v:.10g}' for v in row)}\n" for k, row in enumerate(rows)
    )


TABLE = "area,age,price\n" + lines(DATA)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("b.txt", B)

    def solve(*arguments):
        status = main(["solve", *arguments, "--json"])
        out, complaint = capsys.readouterr()
        return None if status else json.loads(out), complaint

    return solve


@pytest.fixture
def fit(run):
    def solve(content, *flags):
        Path("d.csv").write_text(content, encoding="utf-8")
        return run("d.csv", "d.csv:price", *flags)

    return solve


SUMMARIES = {
    "sum": [DATA.sum(0)], "mean": [DATA.mean(0)], "rounded mean": [DATA.mean(0).round(1)], "min": [DATA.min(0)],
    "max": [DATA.max(0)], "median": [np.median(DATA, 0)], "mixed": [[DATA[:, 0].sum(), *DATA.mean(0)[1:]]],
    "several": [DATA.sum(0), DATA.mean(0), DATA.std(0, ddof=1), DATA.min(0), DATA.max(0)],
}  # fmt: skip


@pytest.mark.parametrize("kind", SUMMARIES)
@pytest.mark.parametrize("place", ["below", "apart", "above", "labelled"])
def test_rows_that_summarize_others_get_the_question(fit, kind, place):
    rows = SUMMARIES[kind]
    content = {
        "below": TABLE + lines(rows),
        "apart": TABLE + ",,\n" + lines(rows),
        "above": "area,age,price\n" + lines(rows) + "\n" + lines(DATA),
        "labelled": "town,area,age,price\n" + lines([*DATA, *rows], [f"row {k} name" for k in range(11)]),
    }[place]
    assert "--totals drop" in fit(content)[1]
    assert error(fit(content, "--totals", "drop")[0]["x"], FIT) < 1e-9
    assert fit(content, "--totals", "keep")[0]["read"]["M"]["shape"][0] == len(DATA) + len(rows)


def test_subtotals_without_labels_are_found_with_their_total(fit):
    rows = [*DATA[:3], DATA[:3].sum(0), *DATA[3:], DATA[3:].sum(0), DATA.sum(0)]
    assert "row 4 of its numbers" in fit("area,age,price\n" + lines(rows))[1]
    assert error(fit("area,age,price\n" + lines(rows), "--totals", "drop")[0]["x"], FIT) < 1e-9


def test_a_named_block_goes_whole_and_a_repeated_row_stays(fit):
    rising = np.sort(DATA, axis=0)
    assert fit("area,age,price\n" + lines([*rising, rising[-1]]))[1] == ""
    content = "town,area,age,price\n" + lines(
        [*rising, np.quantile(rising, 0.25, axis=0), rising[-1]], [*"abcdeg", "25%", "Max"]
    )
    assert fit(content, "--totals", "drop", "--labels", "town")[0]["read"]["M"]["shape"] == [6, 2]


@pytest.mark.parametrize("period", range(2, 12))
def test_a_repeated_design_is_data(fit, period):
    """Its first rows may be the least value and the deviation, and its third is the sum of those before."""
    area = np.arange(600) % period + 1.0
    assert fit("area,price\n" + lines(np.c_[area, 2 * area]))[0]["x"] == pytest.approx([2])


@pytest.mark.parametrize(("digits", "most"), [(0, 6), (1, 3), (3, 0)])
def test_plain_data_seldom_looks_like_a_summary(digits, most):
    rng = np.random.default_rng(digits)
    tables = ((5 + 3 * normal(rng, (rng.integers(4, 30), rng.integers(2, 5)))).round(digits) for _ in range(600))
    assert sum(bool(totals.by_numbers(each, Found(each, ""), [])) for each in tables) <= most


@pytest.mark.parametrize(
    "note",
    [
        "\nSource: Land Registry\n", "Source: Land Registry, 2024\n", "* provisional,,\n", "Prices in thousands",
        "\nNotes:\n1) Areas are gross; ages, in years.\n\nSee the survey of 2024\n\n", '"Note: area, age, price",,\n',
    ],
)  # fmt: skip
@pytest.mark.parametrize("piece", [2**20, 16])
def test_a_footnote_is_set_aside(fit, monkeypatch, note, piece):
    monkeypatch.setattr(text.byte_pieces, "__defaults__", (piece,))
    found, complaint = fit(TABLE + note)
    assert (error(found["x"], FIT) < 1e-9, found["names"], "(footnote)" in complaint) == (True, ["area", "age"], True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("town,area,price\nEly,1,2\nYork,2,5\nNew York,,\n", "--drop-missing"),
        ("town,area,price\nEly,1,2\nYork,2,5\nNew York,3", "truncated"),
        ("area,price\n1,2\nsecond day of sales\n2,5\n3,7\n", "begin it with #"),
        ("area,age,price\n1,n.d.,4\n2,3,7\n3,5,9\n", "'n.d.' is not a number, in column 2 'age'"),
        ("area,age,price\n1,2,4,see below\n2,3,7\n3,5,9\n", "line 2"),
        ("area,age,price\n1,2,4\n2,3,7,see below\n3,5,9\n", "line 3"),
        ("area,age,price\n1,2,4\n2,3,7\n3,5,9,see below\n", "line 4"),
        ("area,age,price,,\n1,2,4,,\n2,3,7,,\n3,5,9,,checked\n", "column 5"),
        ("area,age,price,,\n1,2,4,,\n2,3,7,,17\n3,5,9,,\n", "column 5"),
    ],
)
def test_an_odd_line_is_named_for_what_it_is(fit, content, cause):
    found, complaint = fit(content)
    assert found is None
    assert cause in complaint
    assert "no header" not in complaint


@pytest.mark.parametrize(
    ("above", "counts"),
    [
        ("Flats\n\narea,age,price\n", [3, 2]), ("area,age,price\n\n", [2, 1]), ("# of 2024\narea,age,price\n", [2, 1]),
        ("Flats\n\n2020,2021,2022\n", [3, 2]), ("# area,age,price\n", [1]), ("# one\n# two\n", [2, 0]),
        ("\n\n400,550,700\n", [3, 1]), ("Flats\nof 2024\n\n\n", [4, 2]),
    ],
)  # fmt: skip
def test_header_counts_the_lines_that_one_sees_or_only_those_with_cells(run, above, counts):
    Path("d.csv").write_text(above + lines(DATA))
    for count in counts:
        assert error(run("d.csv", "d.csv:3", "--header", str(count))[0]["x"], FIT) < 1e-9, count


@pytest.mark.parametrize(
    ("content", "flags"),
    [("Flats\n\n" + lines(DATA), ["--header", "2"]), ("# c\nFlats\n\n0,1,2\n" + lines(DATA[1:].round()), [])],
)
def test_both_ways_out_of_a_doubtful_header_work(run, content, flags):
    Path("d.csv").write_text(content)
    ways = re.findall(r"--header \d+", run("d.csv", "d.csv:3", *flags)[1])
    assert [run("d.csv", "d.csv:3", *shlex.split(way))[0]["read"]["M"]["shape"][0] for way in ways] == [5, 6]


@pytest.mark.parametrize("name", ["Rn", "rn", "index", "level_0"])
@pytest.mark.parametrize("unit", [1, 0.25])
def test_measurements_are_not_set_aside_for_their_name(fit, name, unit):
    content = f"area,{name},price\n" + lines(DATA * [1, unit, 1])
    found, complaint = fit(content)
    assert found or "--labels none" in complaint
    assert (found or fit(content, "--labels", "none")[0])["names"] == ["area", name]


def test_levels_are_one_in_any_unicode_form_and_noted_if_nearly_the_same(fit):
    def levels(*towns):
        found, complaint = fit("town,area,age,price\n" + lines(DATA, [*towns, "Ely"] * 2), "--dummies", "town")
        return len(found["x"]) - 2, "only in case or spaces" in complaint

    assert levels("Z\u00fcrich", "Zu\u0308rich") == (2, False)
    assert levels("York", "york") == levels("New York", "New  York") == (3, True)


def test_triplets_may_have_an_index_column(run):
    entries = sparse.coo_array(M)
    Path("t.csv").write_text(",a,b,c\n" + lines(zip(range(6), *entries.coords, entries.data, strict=True)))
    assert error(run("t.csv", "b.txt", "--triplets")[0]["x"], X) < 1e-12


@pytest.mark.parametrize("matrix", [np.array, sparse.coo_array])
def test_unsigned_matrix_market(run, matrix):
    Path("m.mtx").write_bytes(saved(scipy.io.mmwrite, matrix(whole := np.abs(4 * M).astype(np.uint64))))
    assert error(run("m.mtx", "b.txt")[0]["x"], np.linalg.solve(whole, B)) < 1e-12


@pytest.mark.parametrize(
    ("form", "cell"),
    [
        ("(6ES11.3)", "{:11.3E}".format), ("(6(1X,E10.3))", "{:11.3E}".format), ("(6EN12.3E2)", "{:12.3E}".format),
        ("(6F11.3)", lambda value: f"{1000 * value:11.0f}"), ("(1P,6F8.2)", lambda value: f"{10 * value:8.2f}"),
        ("(-1P6F8.3)", lambda value: f"{value / 10:8.3f}"), ("(2(F4.2,2F4.2))", lambda value: f"{100 * value:04.0f}"),
        ("(6Z8)", None), ("(T3,6F8.2)", None),
    ],
)  # fmt: skip
def test_fortran_formats_are_read_or_refused_by_name(run, form, cell):
    header = [
        "title",
        f"{3:14}{1:14}{1:14}{1:14}",
        f"{'rua':14}{3:14}{3:14}{6:14}{0:14}",
        f"{'(16I2)':16}{'(16I2)':16}{form}",
    ]
    values = "".join(map(cell or str, sparse.csc_array(M).data))
    Path("m.rb").write_text("\n".join([*header, " 1 3 5 7", " 1 3 1 2 2 3", values, ""]))
    found, complaint = run("m.rb", "b.txt")
    assert error(found["x"], X) < 1e-12 if cell else f"{form} is not supported" in complaint


def test_a_virtual_dataset_needs_all_its_sources(run):
    Path("in").mkdir()
    for count in (3, 2):
        layout = h5py.VirtualLayout((3, 3), float)
        for k in range(count):
            with h5py.File(f"in/part{k}.h5", "w") as file:
                file["row"] = M[k]
            layout[k] = h5py.VirtualSource(f"part{k}.h5", "row", (3,))
        with h5py.File(f"in/{count}.h5", "w") as file:
            file.create_virtual_dataset("A", layout)
    assert error(run("in/3.h5", "b.txt")[0]["x"], X) < 1e-12
    assert "33% of /A was never written" in run("in/2.h5", "b.txt")[1]
    h5py.File("in/part2.h5", "w").close()
    assert "row in part2.h5 is absent" in run("in/3.h5", "b.txt")[1]
    Path("in/part1.h5").unlink()
    assert "row in part1.h5 is absent" in run("in/3.h5", "b.txt")[1]


@pytest.mark.parametrize("chunks", [(1, 3), None])
@pytest.mark.parametrize("fill", [None, 0])
def test_what_was_never_written_is_zero_only_if_the_writer_chose_that(run, chunks, fill):
    with h5py.File("m.h5", "w") as file:
        dataset = file.create_dataset("A", (3, 3), float, chunks=chunks, fillvalue=fill)
        if chunks:
            dataset[:2] = M[:2]
    found, complaint = run("m.h5", "b.txt")
    assert ("never written" in complaint, found is None) == (True, fill is None)


def test_a_short_external_file_and_a_lacking_filter_are_named(run):
    M[:2].tofile("raw.bin")
    with h5py.File("m.h5", "w") as file:
        file.create_dataset("short", (3, 3), float, external=[("raw.bin", 0, M.nbytes)])
        packed = file.create_dataset(
            "packed", (3, 3), float, chunks=(3, 3), compression=32001, allow_unknown_filter=True
        )
        packed.id.write_direct_chunk((0, 0), M.tobytes())
    assert "never written" in run("m.h5:short", "b.txt")[1]
    assert "(Blosc), which is not installed" in run("m.h5:packed", "b.txt")[1]


@pytest.mark.parametrize("name", ["", ":A", ":A/value", ":S", ":problem.K"])
def test_octaves_hdf5(run, name):
    def variable(parent, name, kind):
        group = parent.create_group(name)
        group.attrs["OCTAVE_NEW_FORMAT"], group["type"] = np.uint8(1), np.bytes_(kind)
        return group

    stored = sparse.csc_array(M)
    with h5py.File("m.h5", "w") as file:
        variable(file, "A", "matrix")["value"] = M.T
        variable(file, "M", "sq_string")["value"] = np.full((3, 3), 97, np.int8)
        variable(variable(file, "problem", "scalar struct").create_group("value"), "K", "matrix")["value"] = M.T
        parts = {"cidx": stored.indptr[:, None], "ridx": stored.indices[:, None], "data": stored.data[:, None]}
        variable(file, "S", "sparse matrix").create_group("value").update(parts | {"nr": 3, "nc": 3, "nz": 6})
    assert error(run("m.h5" + name, "b.txt")[0]["x"], X) < 1e-12


def test_merged_cells_carry_their_value_and_hidden_ones_get_a_note(run):
    sheet = (book := openpyxl.Workbook()).active
    for row in (
        [2024],
        ["town", "area", "age", "price"],
        *([town, *row] for town, row in zip("EEEYYY", DATA, strict=True)),
    ):
        sheet.append(row)
    sheet["A1"] = "Flats of 2024"
    for cells in ("A1:D1", "A3:A5", "A6:A8"):
        sheet.merge_cells(cells)
    sheet.row_dimensions[4].hidden = sheet.column_dimensions["C"].hidden = True
    book.save("d.xlsx")
    found, complaint = run("d.xlsx", "d.xlsx:price", "--dummies", "town")
    assert error(found["x"], lstsq(np.c_[np.repeat(np.eye(2), 3, axis=0), DATA[:, :2]], DATA[:, 2])) < 1e-9
    assert "hidden rows are read like the others: 4" in complaint
    assert "hidden columns are read like the others: 3" in complaint


@pytest.mark.parametrize("is_first", [False, True])
def test_text_in_parquet_counts_at_its_true_size_and_only_if_it_is_picked(run, is_first):
    area = np.arange(20_000) % 7 + 1.0
    terms = pa.DictionaryArray.from_arrays(np.zeros(len(area), np.int32), ["Terms apply. " * 150])
    columns = {"area": area, "price": 2 * area, "terms": terms}
    pq.write_table(pa.table(dict(reversed(columns.items())) if is_first else columns), "d.parquet", store_schema=False)
    arguments = "d.parquet:area", "d.parquet:price", "--max-input", "5M"
    assert run(*arguments)[0]["x"] == pytest.approx([2])
    assert "--max-input" in run(*arguments, "--dummies", "terms")[1]
