"""The manual is true: its snippets run, its links lead somewhere, and its reference is complete.

Snippets are found by their fences, so a new one is tested without a change here, or fails for want of one.
"""

import argparse
import dataclasses
import json
import re
import shlex
import shutil
import tomllib
from functools import cache
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import tomli_w
from launch import ROOT, command, succeeds
from pytest import approx

import bimat_iga as bi
from bimat_iga.cli import main
from bimat_iga.cli.arguments import make_parser
from bimat_iga.optimization.exact.stopping import REASONS
from bimat_iga.optimization.run import prepare_run
from bimat_iga.preparation import goals_of, prepare
from bimat_iga.problem.examples import example_file
from bimat_iga.problem.problem_file import parse_overrides
from bimat_iga.problem.rules import REQUIRED, Record
from bimat_iga.problem.tables.domain import REGION_KEYS
from bimat_iga.problem.tables.equations import EquationEdge, EquationEntry
from bimat_iga.problem.tables.objective import FIGURES

DOCS = ROOT / "docs"
PAGES = ["../README.md", *sorted(path.relative_to(DOCS).as_posix() for path in DOCS.rglob("*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)
COARSE = {"mesh.refine": 1}


@cache
def read(page):
    return (DOCS / page).read_text()


def prose(page):
    return FENCE.sub("", read(page))


def blocks(page, language):
    return [body for kind, body in FENCE.findall(read(page)) if kind == language]


def pages_with(language):
    return [page for page in PAGES if blocks(page, language)]


def section(page, heading):
    """Return the text between a heading and the next one."""
    (text,) = re.findall(rf"^#+ {re.escape(heading)}\n(.*?)(?=^#|\Z)", prose(page), re.DOTALL | re.MULTILINE)
    return text


def code_in(text):
    return re.findall(r"`([^`]+)`", text)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Work in a folder that holds the files which the snippets name."""
    shutil.copy(example_file("bracket").with_suffix(".dxf"), tmp_path)
    sketch = np.zeros((20, 60))
    sketch[6:14, 15:45] = 1
    matplotlib.image.imsave(tmp_path / "sketch.png", sketch, cmap="gray")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_every_snippet_is_of_a_kind_that_is_tested():
    for page in PAGES:
        assert "```" not in prose(page), page
        assert {kind for kind, _ in FENCE.findall(read(page))} <= {"toml", "sh", "python", "text"}, page
    assert pages_with("python") == ["how-to/equations.md", "how-to/python.md"]
    assert pages_with("text") == ["how-to/loads.md", "how-to/stopping.md", "tutorial.md"]


# Problem files

TUTORIALS = {"tutorial.md": "bracket", "reshaping.md": "shoulder"}
"""The snippets of these pages are pieces of an example's file."""
BEAM = {
    "domain": {"size": [120, 60], "thickness": 5},
    "materials": {"aluminium": {"young": 7e4, "poisson": 0.33, "density": 2.7e-9}, "air": {"void": True}},
    "supports": [{"edge": "left", "fix": "xy"}],
    "loads": [{"edge": "top", "range": [2, 12], "force": [0, -1000]}],
}
"""This problem completes the snippets of a page that has no whole problem of its own."""
EXAMPLES = {**TUTORIALS, "how-to/widths.md": "bracket"}
"""An example completes the snippets of these pages."""


def is_whole(snippet):
    return {"domain", "materials", "supports"} <= snippet.keys()


def first_problem(page):
    """Return the tables of the problem that a page is about."""
    if page in EXAMPLES:
        return tomllib.loads(example_file(EXAMPLES[page]).read_text())
    first = tomllib.loads("".join(blocks(page, "toml")[:1]))
    return first if is_whole(first) else BEAM


def completed(snippet, tables):
    """Lay a snippet over a problem's tables. Its keys join those of a table, but its lists and materials replace."""
    merged = tables | snippet
    for name in snippet.keys() & tables.keys() - {"materials"}:
        if isinstance(snippet[name], dict):
            replaced = REGION_KEYS if snippet[name].keys() & set(REGION_KEYS) else ()
            merged[name] = {key: value for key, value in tables[name].items() if key not in replaced} | snippet[name]
    return merged


def load(tables, overrides=None):
    Path("part.toml").write_text(tomli_w.dumps(tables))
    return bi.load_problem("part.toml", overrides)


@pytest.mark.parametrize("page", [page for page in pages_with("toml") if page not in TUTORIALS])
def test_each_toml_snippet_makes_a_problem_that_a_run_accepts(page, folder):
    tables = first_problem(page)
    for snippet in map(tomllib.loads, blocks(page, "toml")):
        if "materials" in snippet:  # The snippets after it may name these materials.
            tables = snippet if is_whole(snippet) else completed(snippet, tables)
        problem = dataclasses.replace(load(completed(snippet, tables)), solver=bi.Solver())  # tIGAr may be absent.
        # This puts each entry on the outline, fits the start, and finds the kept regions.
        model, start, _ = prepare(problem, optimizing=True)
        run = prepare_run(model, goals_of(model.problem, None, ()), start)
        assert run.admissible(start)[0].shape == start.shape


@pytest.mark.parametrize("page", TUTORIALS)
def test_a_tutorial_prints_its_example(page):
    printed = tomllib.loads("".join(blocks(page, "toml")))
    assert printed
    assert printed.items() <= first_problem(page).items()


def analysed(page, overrides=COARSE):
    return bi.analyze(load(first_problem(page), overrides))


def test_the_lever_carries_what_its_page_says(folder):
    pivot, link = (np.hypot(*joint["force"]) for joint in analysed("how-to/pins.md").summary["joints"]["default"])
    assert f"finds {pivot:,.0f} N on the pivot and {link:,.0f} N in the link" in read("how-to/pins.md")


def test_the_panel_is_as_stiff_as_its_page_says(folder):
    (panel,) = filter(is_whole, map(tomllib.loads, blocks("how-to/plates.md", "toml")))
    state = bi.analyze(load(panel))
    figures = (
        f"compliance of {state.compliance:.1f} N·mm, and a lowest frequency of {state.value(bi.Frequency()):.0f} Hz"
    )
    assert figures in read("how-to/plates.md")


def test_the_film_carries_off_the_heat_of_the_insert(folder):
    state = analysed("how-to/heat.md")
    rise = state.value(bi.Integral(lambda at: at.temperature - 15, over="right"))
    assert 2e-3 * rise == approx(0.01 * np.pi * 8**2, rel=1e-3)


def test_the_hoop_stress_holds_the_spinning_section_together(folder):
    state = analysed("how-to/revolution.md")
    hoop = state.value(bi.Integral(lambda at: at.stress_zz / at.x[0]))
    assert hoop == approx(2.7e-9 * 2000**2 * state.value(bi.Integral(lambda at: at.x[0])), rel=1e-3)


# Command lines

OTHER_PROGRAMS = {
    "../README.md": {"make", "source"},
    "install.md": {"conda", "pip", "scripts/install-system.sh", "/usr/bin/python3", "docker", "alias"},
}
"""These lines set up a machine, so they are not run. Only the files and targets that they name are checked."""


def split_lines(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def command_lines(page):
    """List the arguments of each call of bimat-iga in a page's snippets, whatever launches it."""
    return [words[words.index("bimat-iga") + 1 :] for words in split_lines(page) if is_ours(words)]


def is_ours(words):
    return words[0] in ("bimat-iga", "mpirun", "bimat") and "bimat-iga" in words


def subcommands():
    (action,) = (one for one in make_parser()._actions if isinstance(one, argparse._SubParsersAction))
    return action.choices


@pytest.mark.parametrize("page", pages_with("sh"))
def test_each_command_line_is_understood(page, folder):
    """`init` runs. The others are parsed, and their problem is loaded with what `--set` changes."""
    assert {words[0] for words in split_lines(page) if not is_ours(words)} == OTHER_PROGRAMS.get(page, set())
    load(first_problem(page))
    (folder / "layout").mkdir()
    np.savetxt("layout/design.csv", np.ones((8, 8)), delimiter=",")
    for line in command_lines(page):
        arguments = make_parser().parse_args(line)
        if arguments.command == "init":
            assert main([*line, "--force"]) == 0
        else:
            bi.load_problem(getattr(arguments, "problem", "part.toml"), parse_overrides(arguments.set))


def test_the_lines_that_set_up_a_machine_name_what_exists():
    lines = [words for page in OTHER_PROGRAMS for words in split_lines(page) if not is_ours(words)]
    files = [words[words.index("-f") + 1] for words in lines if "-f" in words]
    files += [words[0] for words in lines if words[0].startswith("scripts/")]
    assert files
    assert [file for file in files if not (ROOT / file).exists()] == []
    targets = {target for page in PAGES for target in re.findall(r"(?:^|`)make (\w+)", read(page), re.MULTILINE)}
    assert targets <= set(re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE))


def test_each_command_within_a_sentence_is_understood():
    spans = [span for page in PAGES for span in code_in(prose(page)) if span.startswith("bimat-iga ")]
    assert spans
    for _, name, *rest in map(shlex.split, spans):
        assert name in subcommands()
        example = getattr(make_parser().parse_args([name, *rest]), "example", None) if rest else None
        assert example in (None, "NAME") or example_file(example).exists()


def without_numbers(text):
    return re.sub(r"[-+]?\d[\d.]*(e[-+]?\d+)?", "#", text)


def test_the_tutorial_ends_in_a_solid(tmp_path):
    quick = ["--set=mesh.refine=1", "--set=mesh.tolerance=0.5", "--set=optimizer.max_iterations=2"]
    for arguments in command_lines("tutorial.md"):
        if arguments[0] in ("analyze", "optimize"):
            arguments += quick
        if "--tolerance" in arguments:  # So short a run misses its limits, and could not be signed off.
            arguments += ["--set=constraints.max_stress=1e4", "--set=probes.0.max=10", "--set=design.min_width=0.1"]
        printed = succeeds(command(*arguments, cwd=tmp_path))
    assert "MANIFOLD_SOLID_BREP('aluminium'" in (tmp_path / "part.step").read_text()
    assert [without_numbers(printed)] == [without_numbers(block) for block in blocks("tutorial.md", "text")]


def test_show_places_the_beams_entries_as_printed(folder, capsys):
    load(first_problem("how-to/loads.md"))
    assert main(command_lines("how-to/loads.md")[0]) == 0
    (placed,) = blocks("how-to/loads.md", "text")
    assert capsys.readouterr().out.startswith(placed)


def test_a_drawing_alone_is_enough_for_show(folder):
    (folder / "part.toml").write_text(blocks("how-to/drawings.md", "toml")[0])
    (line,) = command_lines("how-to/drawings.md")
    assert main(line) == 0
    assert (folder / "part.png").exists()


def test_a_stopped_run_resumes_and_exports_as_the_pages_say(folder, capsys):
    tables = tomllib.loads(example_file("plate").read_text()) | {"mesh": {"refine": 1}}
    load(tables | {"optimizer": {"max_iterations": 1, "tolerance": 0.02}})
    assert main(["optimize", "part.toml", "-o", "run"]) == 0
    (stopped,) = blocks("how-to/stopping.md", "text")
    assert without_numbers(stopped) in without_numbers(capsys.readouterr().out)

    (resume,) = command_lines("how-to/stopping.md")
    assert main(resume) == 0
    (sign_off,) = command_lines("how-to/report.md")
    assert main([*sign_off, "--set=optimizer.max_iterations=300"]) == 0
    result = json.loads((folder / "run" / "result.json").read_text())
    assert result["converged"]
    assert result["error_estimate"]["compliance"] < 1e-3

    for line in command_lines("how-to/export.md"):
        assert main(line) == 0
    assert {path.suffix for path in folder.glob("part.*")} == {".toml", ".step", ".dxf", ".3mf"}

    page = code_in(prose("reference/results.md"))
    columns = [(folder / "run" / name).read_text().split()[0].split(",") for name in ("history.csv", "interface.csv")]
    names = [*result, *result["limits"]["max_volume_fraction"], *result["joints"]["default"][0], *columns[0]]
    names += [re.sub("matrix|inclusion", "NAME", column) for column in columns[1]]
    assert [name for name in (*names, *(path.name for path in (folder / "run").iterdir())) if name not in page] == []


# Python


def run_python(page):
    names = {}
    exec(compile("\n".join(blocks(page, "python")), page, "exec"), names)
    return argparse.Namespace(**names)


def test_the_python_page_improves_its_plate_in_each_way(folder):
    page = run_python("how-to/python.md")
    assert (folder / "out" / "report.html").exists()
    assert max(page.result.compliance, page.by_slsqp.compliance) < page.state.compliance
    assert page.early.stop_reason == REASONS["callback"]
    assert [check.passed for check in page.checks] == [True, True]
    assert page.own.value(page.stretch) < page.state.value(page.stretch)


def test_the_equations_page_lowers_its_objective(folder):
    page = run_python("how-to/equations.md")
    assert page.result.value(page.total) < 0.8 * bi.analyze(page.problem).value(page.total)


# The reference

TABLES = {
    bi.Shape: ("problem-file.md", "Shapes"),
    bi.Domain: ("part.md", "`[domain]`"),
    bi.Corner: ("part.md", "`domain.outline`"),
    bi.Cutout: ("part.md", "`domain.cutouts`"),
    bi.Patch: ("part.md", "`domain.patch`"),
    bi.Material: ("part.md", "`[materials]`"),
    bi.Support: ("conditions.md", "`[[supports]]`"),
    bi.Load: ("conditions.md", "`[[loads]]`"),
    bi.Probe: ("conditions.md", "`[[probes]]`"),
    bi.CarriedMass: ("conditions.md", "`[[masses]]`"),
    bi.Heat: ("conditions.md", "`[[heat]]`"),
    bi.Vibration: ("conditions.md", "`[vibration]`"),
    bi.Buckling: ("conditions.md", "`[buckling]`"),
    EquationEntry: ("conditions.md", "`[[equations]]`"),
    EquationEdge: ("conditions.md", "`equations.edges`"),
    bi.Design: ("design.md", "`[design]`"),
    bi.Keep: ("design.md", "`design.keep`"),
    bi.Reshape: ("design.md", "`design.reshape`"),
    bi.Objective: ("goals.md", "`[objective]`"),
    bi.Constraints: ("goals.md", "`[constraints]`"),
    bi.Stress: ("goals.md", "`[stress]`"),
    bi.Mesh: ("settings.md", "`[mesh]`"),
    bi.Optimizer: ("settings.md", "`[optimizer]`"),
    bi.Solver: ("settings.md", "`[solver]`"),
}
"""Each table of the problem file has its keys under this heading of this page of the reference."""


def first_table(text):
    """Return the rows of the first table in a text, each as a list of its cells."""
    _, _, *rows = re.search(r"(^\|.*\n)+", text, re.MULTILINE)[0].splitlines()
    return [[cell.strip() for cell in row.strip("|").split("|")] for row in rows]


def records_below(kind):
    return {record for child in kind.__subclasses__() for record in (child, *records_below(child))}


def test_every_table_is_in_the_reference():
    by_material_name = {bi.Materials, bi.StressLimits}
    elsewhere = {*bi.Problem.__mro__, bi.Equation, *by_material_name}
    assert {record for record in records_below(Record) if record.__module__.startswith("bimat_iga")} - elsewhere == set(
        TABLES
    )
    listed = [
        key for row in first_table(section("reference/problem-file.md", "The problem file")) for key in code_in(row[0])
    ]
    assert sorted(listed) == sorted(bi.Problem.known_keys())


@pytest.mark.parametrize("record", TABLES, ids=lambda record: record.__name__)
def test_every_key_has_its_type_default_and_meaning(record):
    page, heading = TABLES[record]
    rows = first_table(section(f"reference/{page}", heading))
    refused = {"material"} if record is bi.Cutout else set()
    assert sorted(key for row in rows for key in code_in(row[0])) == sorted(set(record.known_keys()) - refused)
    defaults = {field.name: field.default for field in dataclasses.fields(record)}
    for keys, kind, default, meaning in rows:
        key, *others = code_in(keys)
        if others:  # The keys of a place or a shape are described once for all tables.
            assert re.search(r"problem-file.md#(places|shapes)", meaning)
            continue
        assert kind and default and meaning, key
        assert (default == "required") == (defaults[key] is REQUIRED), key
        if isinstance(defaults[key], str | float | int | tuple) and defaults[key] != ():
            assert np.array_equal(tomllib.loads(f"value = {code_in(default)[0]}")["value"], defaults[key]), key


def test_every_objective_is_in_the_reference():
    listed = code_in(section("reference/goals.md", "`[objective]`"))
    assert [figure for figure in FIGURES if f'"{figure}"' not in listed] == []


def test_every_command_and_flag_is_in_the_reference():
    rows = re.findall(r"^\| (`.*?) \|", prose("reference/commands.md"), re.MULTILINE)
    listed = {span.split()[0] for row in rows for span in code_in(row)}
    parsers = make_parser(), *subcommands().values()
    flags = {flag for parser in parsers for action in parser._actions for flag in action.option_strings}
    assert listed == flags | subcommands().keys()


def test_every_public_name_is_in_the_reference():
    members = [name for kind in (bi.Result, bi.Reduced) for name in dir(kind) if not name.startswith("_")]
    listed = {re.match(r"\w*", span)[0] for span in code_in(prose("reference/python.md"))}
    assert [name for name in (*bi.__all__, *members) if name not in listed] == []
    assert [
        field.name for field in dataclasses.fields(bi.at) if f"`at.{field.name}`" not in read("reference/python.md")
    ] == []


def test_every_reason_to_stop_has_its_advice():
    rows = first_table(prose("how-to/stopping.md"))
    assert {row[0].replace("`", "") for row in rows} == set(REASONS.values())


# Links


def links(page):
    """List each link within the repository as the file that it leads to, and its anchor."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page))
    return [(((DOCS / page).parent / path if path else DOCS / page).resolve(), anchor) for path, anchor in found]


def anchors(path):
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    texts = (re.sub(r"\]\([^)]*\)", "", heading) for heading in headings)
    return [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in texts]


def test_every_link_leads_somewhere():
    found = [(page, target, anchor) for page in PAGES for target, anchor in links(page)]
    assert len(found) > len(PAGES)
    assert [(page, target) for page, target, _ in found if not target.exists()] == []
    assert [(page, target, anchor) for page, target, anchor in found if anchor and anchor not in anchors(target)] == []


def test_the_index_lists_every_page():
    listed = {target for target, _ in links("README.md")}
    assert [page for page in PAGES[1:] if (DOCS / page).resolve() not in listed] == ["README.md"]


def test_the_code_names_only_pages_that_exist():
    files = [ROOT / "environment.yml", *(ROOT / "scripts").glob("*.sh")]
    files += [path for pattern in ("*.py", "*.toml") for path in (ROOT / "src").rglob(pattern)]
    named = {page for path in files for page in re.findall(r"docs/([\w/-]+\.md)", path.read_text())}
    assert named
    assert named <= set(PAGES)
