"""The package is laid out as docs/architecture.md says, and its imports point one way."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter

from launch import ROOT

PACKAGE = ROOT / "src" / "bimat_iga"
PAGE = (ROOT / "docs" / "architecture.md").read_text()
LAYERS = re.findall(r"^\| `(\w+)(?:/|\.py)` \|", PAGE.split("\n## ")[0], re.MULTILINE)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_page_lists_every_part():
    assert set(LAYERS) == {path.stem for path in PACKAGE.iterdir() if not path.name.startswith(("_", "."))}


def test_imports_point_up_the_list():
    for path in PACKAGE.glob("**/[!_]*.py"):
        own = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        used = [name.split(".")[1] for name in imports(path) if name.startswith("bimat_iga.")]
        assert [layer for layer in used if LAYERS.index(layer) > own] == [], path


def imported_by(*folders):
    return {name for folder in folders for path in (PACKAGE / folder).glob("**/*.py") for name in imports(path)}


def test_geometry_needs_no_fenics():
    used = imported_by("splines", "geometry", "meshing")
    assert not {name for name in used if name.startswith(("dolfin", "ufl", "petsc4py", "bimat_iga.runtime.backend"))}


def test_splines_know_no_problem():
    assert not {name for name in imported_by("splines") if name.startswith("bimat_iga.problem")}


def test_each_step_of_the_paper_is_where_the_page_says():
    steps = re.findall(r"\| `(\w+/[\w/]+\.py)` \| (`.*`) \|$", PAGE, re.MULTILINE)
    assert len(steps) > 20
    for file, names in steps:
        source = (PACKAGE / file).read_text()
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b|^{name} =", source, re.MULTILINE), (file, name)


def test_no_modules_import_each_other():
    modules = {".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
    needs = {
        module: {used for name in imports(path) for used in (name, name.rpartition(".")[0]) if used in modules}
        for module, path in modules.items()
    }
    assert len(list(TopologicalSorter(needs).static_order())) == len(modules)


def test_no_folder_is_crowded():
    folders = Counter(path.parent for path in PACKAGE.rglob("[!_]*.py"))
    assert {folder.name: count for folder, count in folders.items() if count > 17} == {}


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")]
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_studies_and_the_problem_ask_which_physics_is_solved():
    flags = r"problem\.(only_heat|solves_elasticity|heat|equations|vibration|buckling\w*|natural_modes|is_loaded)\b"
    outside = [
        path for path in PACKAGE.rglob("*.py") if path.relative_to(PACKAGE).parts[0] not in ("studies", "problem")
    ]
    asking = [
        path.name
        for path in outside
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute) and re.search(flags, ast.unparse(node))
    ]
    assert asking == []
