"""The stiffest inclusion, by each kind of derivative. Do they find the same design?"""

from study import from_command_line, table


def run(study):
    runs = {
        "Céa": (study.design(optimizer__sensitivity="cea"), 41.12),
        "discrete": (study.design(optimizer__sensitivity="discrete"), 41.07),
        "reduced": (study.design(optimizer__sensitivity="reduced", optimizer__layers="interface"), 41.02),
        "discrete, smoothed interface": (study.design(mesh__interface="smoothed"), 41.07),
    }
    rows = [
        [name, papers, result.compliance, result.volume_fraction, result.iterations]
        for name, (result, papers) in runs.items()
    ]
    table("Compliance designs", ["", "paper", "ours", "volume fraction", "iterations"], rows)

    figure, (exact, smoothed, ax) = study.figure(3)
    runs["discrete"][0].plot("design", exact).set_title("Exact interface")
    runs["discrete, smoothed interface"][0].plot("design", smoothed).set_title("Smoothed interface, as in the paper")
    for (name, (result, _)), style in zip(runs.items(), ("-", "--", ":", "-"), strict=True):
        ax.plot([row["compliance"] for row in result.history], style, label=name)
    ax.axhline(41.02, color="gray", linewidth=0.8, label="the paper's best")
    ax.set(xlabel="iteration", ylabel="compliance")
    ax.legend()
    study.save(figure, "compliance_design")


if __name__ == "__main__":
    run(from_command_line())
