"""Half compliance, half the stress throughout the inclusion.

The paper's design by Céa's method and measure II is poor, and it blames the method. Running the
exact discrete gradient on the same measure shows whether the method or the measure is at fault.
"""

from study import design_table, from_command_line

UNKNOWN = ("-",) * 4


def run(study):
    rows = [
        ("discrete, I", study.with_stress("centers", "discrete", 31.3), (44.08, 26.42, 31.3, 12.38)),
        ("Céa, II", study.with_stress("domain", "cea", 18.7), (41.73, 21.40, 18.7, 17.72)),
        ("discrete, II", study.with_stress("domain", "discrete", 18.7), UNKNOWN),
        ("Céa, mean of II", study.with_stress("domain_mean", "cea", study.papers_rule("domain_mean")), UNKNOWN),
    ]
    design_table("Domain-stress designs (the paper's objectives: 0.88 and 1.01)", rows)
    print(f"  With measure II, the start has an objective of {rows[1][1].history[0]['objective']:.4g}.")

    figure, axes = study.figure(4, 2)
    for (above, below), (name, result, _) in zip(axes.T, rows, strict=True):
        result.plot("design", above).set_title(f"{name}: f = {result.objective:.3f}")
        result.plot("stress", below, material="inclusion")
    study.save(figure, "domain_stress_design")


if __name__ == "__main__":
    run(from_command_line())
