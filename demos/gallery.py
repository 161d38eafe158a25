"""Optimize every example of `bimat-iga init`, and draw its start, its result and its stress."""

from lesson import SIZE, panels, save

import bimat_iga as bi

for name in ("plate", "stress-limit", "cooling", "cantilever", "hole", "debonding"):
    problem = bi.example(name, SIZE)
    start, result = bi.analyze(problem), bi.optimize(problem)
    for state in (start, result):
        summary = state.summary
        peaks = ", ".join(
            f"{key} {value['interface_max']:.5g}" for key, value in summary["stress"].items() if value["max"]
        )
        print(
            f"{state}, {summary['inclusions']} inclusions, stress {peaks}, tension {summary['max_normal_traction']:.4g}"
        )
    print(f"{result.iterations} iterations: {result.stop_reason}")

    figure, (before, after, stress) = panels(3)
    start.plot("problem", before)
    result.plot("design", after).set_title("optimized")
    result.plot("stress", stress)
    save(figure, name)
