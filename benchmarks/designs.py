"""The optimizer's whole runs at the default settings, beside those of release 8760456. It needs the git history.

The problems are three published ones, every example, and twenty seeded ones of least mass under a stress limit. It
prints a table, and draws all the designs on one sheet. The release's runs are kept, so that only the first time takes
twice as long. Names may be patterns:

    python benchmarks/designs.py [-j PROCESSES] [NAME ...]
"""

import argparse
import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch
from pathlib import Path

import tomli_w
from others import RELEASE, ROOT, importing_from, release_checkout
from PIL import Image, ImageDraw

SEEDS = range(20)
TILE = 480, 330
"""The pixels of one design on the sheet."""
COLUMNS = 4


def run_one(problem_file, output):
    """Optimize with whichever version is on the path, and write the figures and a picture."""
    from matplotlib import pyplot

    import bimat_iga as bi
    from bimat_iga import cli

    cli.main(["init"])  # The command line's settings of the process then hold.
    problem = bi.load_problem(problem_file)
    began = time.process_time()
    try:
        result = bi.optimize(problem)
    except bi.BimatError as error:
        output.with_suffix(".json").write_text(json.dumps({"error": str(error)}))
        return
    seconds = time.process_time() - began
    figures = result.summary | {"seconds": seconds, "figure": _own_figure(result), "design": result.design.tolist()}
    output.with_suffix(".json").write_text(json.dumps(figures | {"history": result.history}))

    figure, ax = pyplot.subplots(figsize=(TILE[0] / 50, TILE[1] / 50), dpi=100, layout="constrained")
    by_stress = len(problem.materials.solids) == 1 and figures["compliance"]
    result.plot("stress" if by_stress else "design", ax)
    figure.savefig(output.with_suffix(".png"))


def _own_figure(result):
    """What the run minimizes or maximizes, in the problem's units."""
    summary, objective = result.summary, result.problem.objective
    if objective.stress_weight == 1:
        return summary["stress_norm"]
    figures = summary["probes"] | {
        "volume": 1 - summary["volume_fraction"],
        "stress": max(peaks["max"] or 0 for peaks in summary["stress"].values()),
        "normal_traction": summary["max_normal_traction"],
        "max_temperature": summary["temperature"]["max"],
        "frequency": min(summary["frequencies"] or [0]),
    }
    return figures.get(objective.figure) or summary[objective.figure]


def problem_files(folder):
    """By name. The seeded problems are written to the folder, so that both versions read the same file."""
    from seeded import lightest_part

    from bimat_iga.problem.examples import NAMES, example_file

    files = {f"published-{path.stem}": path for path in sorted((ROOT / "benchmarks/published").glob("*.toml"))}
    files |= {name: example_file(name) for name in NAMES}
    for seed in SEEDS:
        path = files[f"seed-{seed}"] = folder / f"seed-{seed}.toml"
        if not path.exists():
            tables, words = lightest_part(seed)
            path.write_text(tomli_w.dumps({"title": words} | tables))
    return files


def measured(checkout, problem_file, output):
    """The figures of one run of the package in a checkout, in a process of its own."""
    environment = importing_from(checkout) | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    line = [sys.executable, __file__, "--one", problem_file, output]
    output.with_suffix(".png").unlink(missing_ok=True)
    if subprocess.run(line, env=environment, stdout=subprocess.DEVNULL).returncode:
        output.with_suffix(".json").write_text(json.dumps({"error": "The run crashed."}))
    return json.loads(output.with_suffix(".json").read_text())


def described(figures):
    if "error" in figures:
        return f"{figures['error'][:48]:<48}"
    feasible = "feasible" if figures["feasible"] else "INFEASIBLE"
    converged = "converged" if figures["converged"] else "STOPPED"
    return (
        f"{figures['figure']:10.5g} {feasible:>10} {converged:>9} {figures['iterations']:6} {figures['seconds']:7.0f} s"
    )


def draw_sheet(pictures, path):
    """All pictures side by side, each under its caption."""
    width, height = TILE
    sheet = Image.new("RGB", (COLUMNS * width, -(-len(pictures) // COLUMNS) * height), "white")
    for number, (caption, picture) in enumerate(pictures.items()):
        row, column = divmod(number, COLUMNS)
        if picture.exists():
            sheet.paste(Image.open(picture).resize(TILE, Image.LANCZOS), (column * width, row * height))
        ImageDraw.Draw(sheet).text((column * width + 4, row * height), caption, "black", font_size=15)
    sheet.save(path)


def against_release(folder, patterns=("*",), processes=1):
    now, then = folder / "designs", folder / f"designs-{RELEASE}"
    for path in (now, then):
        path.mkdir(parents=True, exist_ok=True)
    release = release_checkout(folder)
    files = {name: path for name, path in problem_files(folder).items() if any(fnmatch(name, p) for p in patterns)}

    def both(name):
        kept = then / f"{name}.json"
        earlier = json.loads(kept.read_text()) if kept.exists() else measured(release, files[name], then / name)
        return measured(ROOT, files[name], now / name), earlier

    head = f"{'objective':>10} {'':20} {'steps':>6} {'time':>9}"
    print(f"{'':20}{'today':^48} | {f'release {RELEASE}':^48}\n{'':20}{head} | {head}")
    results = {}
    with ThreadPoolExecutor(processes) as pool:
        for name, (today, earlier) in zip(files, pool.map(both, files), strict=True):
            print(f"{name:<20}{described(today)} | {described(earlier)}", flush=True)
            results[name] = today

    if seeded := [figures for name, figures in results.items() if name.startswith("seed")]:
        good = sum(figures.get("converged", False) and figures["feasible"] for figures in seeded)
        print(f"{good} of {len(seeded)} seeded problems converge feasibly.")
    captions = {f"{name}: {' '.join(described(results[name]).split())}": now / f"{name}.png" for name in results}
    draw_sheet(captions, folder / "designs.png")
    print(f"The designs are drawn in {folder / 'designs.png'}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=["*"], metavar="NAME")
    parser.add_argument("-j", "--processes", type=int, default=1)
    parser.add_argument("--one", nargs=2, type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        run_one(*arguments.one)
    else:
        against_release(Path("results/benchmarks"), arguments.names, arguments.processes)
