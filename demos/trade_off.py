"""What does a lower stress at the interface cost in stiffness? One optimization for each limit."""

from lesson import LONGER, OPTIONS, panels, save

import bimat_iga as bi

figure, (curve, shapes) = panels(2)
points = []
for limit in (14, 18) if OPTIONS.quick else (11.6, 12.38, 14, 16, 17.72, 21):
    result = bi.optimize(bi.example("stress-limit", LONGER | {"constraints.max_stress": limit}))
    points.append((result.summary["stress"]["inclusion"]["interface_max"], result.compliance))
    print(f"limit {limit}: stress {points[-1][0]:.3f}, compliance {result.compliance:.3f}")
    outline = result.interface()
    shapes.plot(outline["x"], outline["y"], label=f"{limit}")

curve.plot(*zip(*points, strict=True), "o-", label="bimat-iga")
curve.plot([12.63, 12.59, 12.38, 17.72], [44.14, 44.14, 44.08, 41.73], "s", label="the paper's designs")
curve.set(xlabel="largest interface stress in the inclusion", ylabel="compliance")
curve.legend()
shapes.set(xlim=(0, 10), ylim=(0, 10), aspect="equal")
shapes.legend(title="limit", fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
save(figure, "trade_off")
