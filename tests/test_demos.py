"""Every demo runs at its small size, and every example in the manual runs as printed."""

import re
import shlex
import tomllib

import pytest
from cases import needs_igakit, needs_tigar
from launch import ROOT, command, python, succeeds

import bimat_iga as bi
from bimat_iga.problem.examples import example_file
from bimat_iga.problem.rules import Record

DOCS = ROOT / "docs"


@pytest.mark.parametrize(
    ("script", "pictures", "printed"),
    [
        ("paper/run_all.py", 10, "Domain-stress designs"),
        ("gallery.py", 2, "Hole of least stress"),
        ("cantilever_with_holes.py", 1, "18 holes became"),
        ("drawing_to_solid.py", 1, "The blank weighs 130 g"),
        ("trade_off.py", 1, "limit 18"),
        ("own_response.py", 1, "ok"),
        ("buckling.py", 1, "with the limit"),
        ("tsai_wu.py", 1, "Tsai-Wu"),
        pytest.param("heat_with_tigar.py", 1, "interface: 0.2000", marks=needs_tigar),
        pytest.param("annulus_with_igakit.py", 1, "1 curves", marks=[needs_tigar, needs_igakit]),
    ],
)
def test_demo(tmp_path, script, pictures, printed):
    assert printed in succeeds(python(ROOT / "demos" / script, "--quick", "-o", tmp_path))
    assert len(list(tmp_path.glob("*.png"))) == pictures


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_tutorial(tmp_path):
    printed = tomllib.loads("".join(blocks("tutorial.md", "toml")))
    assert printed.items() <= tomllib.loads(example_file("bracket").read_text()).items()
    quick = ["--set=mesh.refine=1", "--set=mesh.tolerance=0.5", "--set=optimizer.max_iterations=2"]
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "bimat-iga"
        succeeds(command(*arguments, *quick * (arguments[0] in ("analyze", "optimize")), cwd=tmp_path))
    assert "MANIFOLD_SOLID_BREP('aluminium'" in (tmp_path / "part.step").read_text()


def test_physics_page():
    revolved, heated, ply = (tomllib.loads(block) for block in blocks("physics.md", "toml"))
    assert bi.analyze(bi.Problem(**revolved, mesh={"refine": 1})).compliance > 0
    assert bi.analyze(bi.Problem(**heated, mesh={"refine": 1})).temperature_at([60, 15]) > 15
    assert bi.example("hole", ply).materials.matrix.orthotropic


def test_api_page(tmp_path):
    page = (DOCS / "api.md").read_text() + (DOCS / "equations.md").read_text()
    assert [name for name in bi.__all__ if not re.search(rf"`{name}\b", page)] == []
    succeeds(python("-c", "\n".join(blocks("api.md", "python")), cwd=tmp_path))
    assert (tmp_path / "out" / "report.html").exists()


def test_equations_page(tmp_path):
    script = "\n".join([*blocks("equations.md", "python"), "print(result.value(total), state.value(total))"])
    start = "print(bi.analyze(problem).value(total))"
    ours, scipys, at_start = map(float, succeeds(python("-c", f"{script}\n{start}", cwd=tmp_path)).split())
    assert max(ours, scipys) < 0.8 * at_start


def test_every_key_is_in_the_reference():
    page = (DOCS / "problem-file.md").read_text()
    public = [getattr(bi, name) for name in bi.__all__ if name not in ("Problem", "Equation")]
    records = [kind for kind in public if isinstance(kind, type) and Record in kind.__mro__[1:]]
    assert [
        key for record in records for key in record.known_keys() if f"`{key}`" not in page and f".{key}`" not in page
    ] == []


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(DOCS.glob("*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
