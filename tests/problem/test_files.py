"""Files as people save them, and files that are wrong."""

import io
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bimat_iga as bi
from bimat_iga.output.folder import write_problem
from bimat_iga.problem.examples import NAMES, example_file
from bimat_iga.problem.files.design_file import format_design, read_design
from bimat_iga.problem.problem_file import as_tables

TEXT = example_file("plate").read_text().replace("Stiff", "Rigide, étiré,")
DESIGN = np.random.default_rng(0).uniform(-1, 1, (5, 6))
CSV = format_design(DESIGN)


def saved(folder, content, name="plate.toml"):
    path = folder / "mes résultats" / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def savetxt(**options):
    text = io.StringIO()
    np.savetxt(text, DESIGN, **options)
    return text.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        TEXT.replace("\n", "\r\n"),
        f"```toml\n{TEXT}```\n",
        TEXT.replace('"left"', '"Left "').replace('"x"', '"X"').replace("circle", "CIRCLE").replace("true", "True"),
        TEXT.replace(".0", "").replace("[10, 10]               #", "[10.0, 10.0] #"),
        TEXT.replace('"right"', "“right”").replace("young =", "Young\u00a0="),
    ],
    ids=range(10),
)
def test_problem_files_as_saved(tmp_path, content):
    assert bi.load_problem(saved(tmp_path, content)) == bi.Problem(**tomllib.loads(TEXT))


def test_a_guessed_code_page_is_announced(tmp_path):
    assert "Windows-1252" in bi.load_problem(saved(tmp_path, TEXT.encode("cp1252"))).notes[0]


@pytest.mark.parametrize(
    "content",
    [
        CSV.encode("utf-8-sig"),
        CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        *(CSV.replace(",", separator).replace(".", ",") for separator in (";", "\t", " ")),
        CSV.replace(",", ", "),
        savetxt(),
        savetxt(header="saved by NumPy", delimiter=","),
        "Design 3, étiré,,,,\n,,,,,\n".encode("cp1252") + CSV.replace("\n", ",\n\n").encode(),
        "sep=;\n" + CSV.replace(",", ";"),
        ",0,1,2,3,4,5\n" + "".join(f"{k},{line}\n" for k, line in enumerate(CSV.split())),
        "".join(",".join(f'"{x!r}"'.replace(".", ",") for x in row) + "\n" for row in DESIGN.tolist()),
        CSV.replace("-", "\u2212"),
        "volume 0.5 filter 0.04 tolerance 0.01\n5,6,,,,\n" + CSV,
    ],
    ids=range(14),
)
def test_design_files_as_saved(tmp_path, content):
    saved(tmp_path, content, "départ.csv")
    problem = bi.load_problem(saved(tmp_path, TEXT), {"design.values": "départ.csv", "design.spans": [3, 2]})
    np.testing.assert_array_equal(problem.design.values, DESIGN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace(".", ","), "design.csv"),
        (CSV.replace(repr(DESIGN.tolist()[2][1]), "nan"), "line 3, column 2"),
        (CSV.replace(repr(DESIGN.tolist()[0][0]), "#DIV/0!"), "line 1, column 1"),
        (CSV + "0.1,0.2,0.3\n", "line 6: 3 values"),
        (format_design(DESIGN.T), "needs 5 rows of 6"),
        (format_design(5 * DESIGN), r"\[-1, 1\]"),
        ("", "no rows of numbers"),
    ],
    ids=range(7),
)
def test_bad_design_files(tmp_path, content, message):
    saved(tmp_path, content, "design.csv")
    with pytest.raises(bi.InputError, match=message):
        bi.load_problem(saved(tmp_path, TEXT), {"design.values": "design.csv", "design.spans": [3, 2]})


@pytest.mark.parametrize("key", ["values", "picture"])
@pytest.mark.parametrize(
    ("first", "separator", "message"),
    [
        ("NaN,NaN,NaN,1,1", ",", "line 1, column 1: 'NaN'"),
        ("#DIV/0!;#DIV/0!;#N/A;#N/A;#N/A", ";", "line 1, column 1: '#DIV/0!'"),
        (",,,1,1", ",", "line 1, column 1: ''"),
        ("1,1,,,", ",", "line 2: 5 values, where the first row has 2"),
        ("1 1 nan 1 1", " ", "line 1, column 3: 'nan'"),
        ("1 1 O.5 1 1", " ", "line 1, column 1: '1 1 O.5 1 1'"),
    ],
)
def test_a_faulty_first_row_is_not_taken_for_a_title(tmp_path, key, first, separator, message):
    path = saved(tmp_path, "\n".join([first, *[separator.join("10011")] * 5]), "table.csv")
    with pytest.raises(bi.InputError, match=message):
        bi.Design(**{key: path})


def test_a_list_of_densities_is_not_taken_for_their_picture(tmp_path):
    x, y = np.mgrid[0:1:20j, 0:1:10j].reshape(2, -1)
    for table, size in ((np.column_stack([x, y, x * y]), "200 by 3"), (np.array([x * y]), "1 by 200")):
        with pytest.raises(bi.InputError, match=f"has {size} values, like a list"):
            bi.Design(picture=saved(tmp_path, format_design(table), "densities.csv"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"materials.matrix.yung": 1}, "materials.matrix.yung is not a key. Did you mean young?"),
        ({"materials.matrix.young": float("nan")}, "materials.matrix.young is nan. Give a number above 0"),
        ({"materials.inclusion.young": -5}, "materials.inclusion.young is -5"),
        ({"materials.matrix.poisson": 0.5}, "below 0.5"),
        ({"loads": []}, "loads apply no load"),
        ({"loads": [{"temperature_change": 5}]}, "expansion"),
        ({"loads.0.range": [8, 12]}, "loads[0].range runs off the right edge"),
        ({"supports.1.point": [-1, 5]}, "supports[1].point lies outside"),
        ({"supports.0.edge": "lfet"}, "Did you mean left?"),
        ({"design.shapes.0.kind": "ellipse"}, "design.shapes[0].radii is missing"),
        ({"design.values": "nowhere.csv"}, "nowhere.csv: cannot read"),
        ({"mesh.cells": 100_000}, "GiB of memory"),
        ({"mesh.refine": 12}, "GiB of memory"),
        ({"mesh.local": "maybe"}, "true or false"),
        ({"loads.3.edge": "top"}, "loads has no entry 3"),
    ],
)
def test_bad_input_names_file_key_and_cure(changes, message):
    with pytest.raises(bi.InputError) as refusal:
        bi.example("plate", changes)
    assert message in str(refusal.value)
    assert str(refusal.value).startswith(f"{example_file('plate')}: ")


def test_all_faults_come_at_once():
    with pytest.raises(bi.InputError) as refusal:
        bi.example(
            "plate",
            {"materials.matrix.young": -1, "materials.inclusion.poisson": 2, "mseh": {}, "loads.0.range": [0, 99]},
        )
    assert len(refusal.value.messages) == 4


def test_dataclasses_obey_the_same_rules():
    assert bi.Support("Left", fix="X") == bi.Support(edge="left", fix="x")
    with pytest.raises(bi.InputError, match="young is -1"):
        bi.Material(-1, 0.3)


@pytest.mark.parametrize("name", NAMES)
def test_a_written_problem_reads_back(tmp_path, name):
    problem = bi.example(name)
    write_problem(tmp_path, problem)
    assert bi.load_problem(tmp_path / "problem.toml") == problem


PIECES = [
    b"",
    b"\0",
    b"\xff",
    b"\n",
    b'"',
    b"'",
    b"[",
    b"]",
    b"{",
    b"}",
    b",",
    b";",
    b".",
    b"=",
    b"-",
    b"#",
    b"\\",
    b"nan",
    b"inf",
    b"1e999",
    b"9" * 400,
    b"true",
    b"\t",
    b"1979-05-27",
]
EDITS = st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 12), st.sampled_from(PIECES)), min_size=1, max_size=4)
VALUES = st.recursive(
    st.booleans() | st.floats() | st.integers() | st.text(max_size=3) | st.sampled_from(["left", "xy", "grid", "all"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["edge", "kind", "matrix", "degree", "knots", "points"]), inner)
    ),
    max_leaves=6,
)


def mutated(text, edits):
    data = text.encode()
    for place, length, piece in edits:
        place %= len(data) + 1
        data = data[:place] + piece + data[place + length :]
    return data


def keys(value, path):
    entries = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [found for name, entry in entries for found in (f"{path}{name}", *keys(entry, f"{path}{name}."))]


KEYS = [
    *keys(as_tables(bi.example("plate")), ""),
    "domain.patch",
    "design.values",
    "design.keep",
    "constraints.max_stress",
    "solver.petsc_options",
]


def outcome(read):
    try:
        return read()
    except bi.InputError as error:
        return error


@settings(max_examples=1500)
@given(st.sampled_from(NAMES), EDITS)
def test_mutated_problem_files(tmp_path, name, edits):
    path = saved(tmp_path, mutated(example_file(name).read_text(), edits))
    found = outcome(lambda: bi.load_problem(path))
    assert isinstance(found, bi.Problem) or str(found).startswith(str(path))


@settings(max_examples=1500)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=2))
def test_any_value_under_any_key(changes):
    found = outcome(lambda: bi.example("plate", changes))
    assert isinstance(found, bi.Problem) or "plate.toml" in str(found)


@settings(max_examples=1500)
@given(EDITS)
def test_mutated_design_files(tmp_path, edits):
    found = outcome(lambda: read_design(saved(tmp_path, mutated(CSV, edits), "design.csv")))
    assert "design.csv" in str(found) or np.isfinite(found).all()


def test_petsc_options_have_one_spelling():
    typed = {"-KSP_Type": "cg", "PC_HYPRE_TYPE": "boomeramg", "mat_mumps_ooc_tmpdir": "/Scratch"}
    clean = {"ksp_type": "cg", "pc_hypre_type": "boomeramg", "mat_mumps_ooc_tmpdir": "/Scratch"}
    assert bi.Solver(petsc_options=typed).petsc_options == clean
    with pytest.raises(bi.InputError, match=r"petsc_options\.ksp_rtol is given twice"):
        bi.Solver(petsc_options={"ksp_rtol": 1e-8, "KSP_RTOL": 1e-6})
