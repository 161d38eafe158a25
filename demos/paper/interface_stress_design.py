"""Half compliance, half interface stress (measure III): is a narrow band of derivatives enough?"""

from study import design_table, from_command_line

PAPER = {"discrete": (44.14, 20.13, 28.7, 12.63), "reduced": (44.14, 20.13, 29.0, 12.59)}


def run(study):
    rows = [(method, study.with_stress("interface", method, papers[2]), papers) for method, papers in PAPER.items()]
    rows.append(
        (
            "discrete, our f*",
            study.with_stress("interface", "discrete", study.papers_rule("interface")),
            PAPER["discrete"],
        )
    )
    design_table("Interface-stress designs (the paper's objective: 0.81)", rows)
    figure, axes = study.figure(3)
    for ax, (name, result, _) in zip(axes, rows, strict=True):
        result.plot("design", ax).set_title(f"{name}: f = {result.objective:.3f}")
    study.save(figure, "interface_stress_design")


if __name__ == "__main__":
    run(from_command_line())
