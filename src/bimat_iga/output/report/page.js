// Without this script, and on paper, all views stand one below the other.
const controls = document.getElementById("controls");
const views = [...document.querySelectorAll(".view")];

function showView() {
  const chosen = new FormData(controls);
  const named = views.filter((view) => view.dataset.view === chosen.get("view"));
  // A field that has no picture for the worst of all cases shows the case with the largest peak.
  const worst = named.reduce((one, other) => (+other.dataset.peak > +one.dataset.peak ? other : one));
  const shown = named.find((view) => view.dataset.case === chosen.get("case")) ?? worst;
  for (const view of views) view.hidden = view !== shown;
}

controls.hidden = false;
controls.addEventListener("change", showView);
showView();

const frames = JSON.parse(document.getElementById("frames")?.textContent ?? "[]");
document.getElementById("iteration")?.addEventListener("input", (event) => {
  const frame = frames[event.target.value];
  document.querySelectorAll("#inclusions path").forEach((path, k) => path.setAttribute("d", frame.paths[k]));
  document.getElementById("caption").textContent = frame.label;
});
