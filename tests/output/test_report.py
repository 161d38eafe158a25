"""The report, worked in a browser; and the plots of a state."""

import html
import os
import shutil

import matplotlib.pyplot as plt
import pytest
from cases import COARSE, HOLES, circle, plate, von_mises
from playwright.sync_api import sync_playwright

import bimat_iga as bi

TITLE = "<script>document.title = 'run'</script> $\\nonsense{$ & 板"
CASE = '<b>"push"</b>'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def result():
    """Its limit on the stress holds on the interface, and is exceeded at the ends of the clamp."""
    changes = {
        "title": TITLE,
        "domain.units": "mm",
        "mesh.estimate_error": True,
        "optimizer.max_iterations": 5,
        "supports": [{"edge": "left", "fix": "xy"}],
        "loads": [{"edge": "right", "traction": [10, 0]}, {"edge": "top", "pressure": 8, "case": CASE}],
        "constraints.max_stress": {"matrix": 25},
    }
    return bi.optimize(bi.example("plate", changes | COARSE), constraints=[bi.Compliance() <= 1e4])


@pytest.fixture(scope="module")
def browser():
    if not (program := os.environ.get("CHROMIUM") or shutil.which("chromium")):
        pytest.skip("Chromium is not on PATH, and $CHROMIUM names none. conda-forge has no such package.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture(scope="module")
def address(result, tmp_path_factory):
    result.save(folder := tmp_path_factory.mktemp("run"))
    return (folder / "report.html").as_uri()


@pytest.fixture
def page(browser, address):
    """It may neither complain nor load any other file."""
    complaints, requests = [], []
    page = browser.new_page()
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))  # Playwright 1.45 takes no built-in method.
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    yield page
    page.close()
    assert complaints == []
    assert [url for url in requests if not url.startswith(("data:", "file:"))] == []


def cells(page, rows):
    return [row.locator("th, td").all_inner_texts() for row in page.locator(rows).all()]


def test_the_report_opens_with_each_limit_and_what_it_leaves_out(page, result):
    assert page.title() == page.text_content("h1") == TITLE
    assert page.text_content("h1 + section .headline").startswith("All 3 limits are met, but")
    volume, stress, own = cells(page, "#limits tbody tr")
    peaks = result.summary["stress"]["matrix"]
    assert "Only on the interface, in matrix" in stress[0]
    assert stress[1:3] == [f"{peaks['interface_max']:.5g}\u00a0MPa", "≤\u00a025\u00a0MPa"]
    assert float(stress[3].partition("%")[0]) == pytest.approx(100 - 4 * peaks["interface_max"], abs=0.06)
    assert (volume[2], own[2]) == ("≤\u00a00.15", "≤\u00a010000")
    excess, singular = page.locator(".warnings li").all_text_contents()
    assert f"on the interface alone, and the stress in matrix reaches {peaks['max']:.4g}" in excess
    assert "unbounded" in singular
    assert page.text_content("body").count("unbounded") == 1


def test_loads_and_reactions_have_their_names_and_units(page):
    assert cells(page, "#entries tr")[-1] == ["L2", f"Pressure 8\u00a0MPa on edge “top”, in case “{CASE}”"]
    assert [row[1:] for row in cells(page, "#reactions tr")] == [
        ["along x (N)", "along y (N)"],
        ["-100", "0"],
        ["0", "80"],
    ]


def test_the_controls_switch_the_view_and_the_load_case(page, result):
    shown = page.locator(".view:visible")
    assert shown.get_attribute("data-view") == "Layout"
    assert shown.locator(".tag").all_text_contents() == ["S1", "L1", "L2"]
    assert shown.locator(".picture .singular").count() == 2
    page.get_by_text("Stress in matrix", exact=True).click()
    assert float(shown.get_attribute("data-peak")) == result.summary["stress"]["matrix"]["max"]
    assert "mesh-dependent" in shown.inner_text()
    page.keyboard.press("ArrowRight")
    peaks = {}
    for case in ("default", CASE):
        page.get_by_label("Load case").first.select_option(label=case)
        assert shown.locator("h3").inner_text() == f"Stress in inclusion, load case “{case}”"
        peaks[case] = float(shown.get_attribute("data-peak"))
        assert float(shown.locator(".scale span").last.inner_text()) == pytest.approx(peaks[case], rel=5e-3)
        assert peaks[case] >= von_mises(result.stress_at([[5, 5]], case=case))[0]
    assert len(set(peaks.values())) == 2
    assert max(peaks.values()) == result.summary["stress"]["inclusion"]["max"]
    page.get_by_text("Deformed", exact=True).click()
    page.get_by_label("Load case").first.select_option(label="worst of all")
    assert float(shown.get_attribute("data-peak")) == result.summary["max_displacement"]


def test_the_slider_goes_through_the_run_and_each_limit_has_its_history(page):
    titles = page.locator("#history .chart h3").all_text_contents()
    assert titles == ["Objective", "Volume fraction", "Largest stress in matrix", "constraint_0"]
    width = "document.getElementById('inclusions').getBBox().width"
    assert page.evaluate(width) > 200
    page.locator("#iteration").press("Home")
    assert page.text_content("#caption").startswith("Iteration 0")
    assert page.evaluate(width) == pytest.approx(110, abs=1)


def test_it_fits_a_phone_and_prints_every_view(page):
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert "change on a finer mesh" in page.text_content("#estimate")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator(".view:visible img").bounding_box()["width"] > 300
    page.emulate_media(media="print")
    assert page.locator(".view:visible").count() == 1 + 2 * 3 + 2
    assert not page.locator("#controls").is_visible()


def test_a_missed_limit_and_the_mark_on_kirschs_peak(page, tmp_path):
    bi.analyze(plate(circle(1), **HOLES, **COARSE, constraints={"max_stress": 20})).save(tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.text_content(".headline") == "The limit is not met."
    assert page.locator(".warnings, #singular").count() == 0
    page.get_by_text("Stress in matrix", exact=True).first.click()
    picture, mark = (page.locator(f".view:visible .picture {part}").bounding_box() for part in ("img", ".peak"))
    x, y = ((mark[at] + mark[size] / 2 - picture[at]) / picture[size] for at, size in (("x", "width"), ("y", "height")))
    assert (x, abs(y - 0.48)) == pytest.approx((0.48, 0.09), abs=0.03)  # at the top or the bottom of the hole


def test_heat_and_modes_are_shown_under_the_users_names(page, tmp_path):
    solid = {"poisson": 0.3, "density": 1, "conductivity": 1, "expansion": 1e-6}
    changes = {
        "materials": {"resin": solid | {"young": 200}, "glass": solid | {"young": 900}, "air": {"void": True}},
        "heat": [{"edge": "left", "temperature": 20}, {"edge": "right", "flux": 2}],
        "loads": [{"edge": "right", "pressure": 1}],
        "supports": [{"edge": "left", "fix": "xy"}],
        "vibration": {"modes": 2},
        "buckling": {"modes": 1},
        "title": "",
        "domain.size": [30, 10],
        "mesh.estimate_error": True,
        "constraints": {"max_temperature": 500, "min_frequency": 1e-3, "max_volume_fraction": {"glass": 0.2}},
    }
    shapes = circle(3, (10, 5)) | {"material": "glass"}, circle(2, (20, 5)) | {"material": "air"}
    state = bi.analyze(plate(*shapes, **COARSE, **changes))
    state.save(tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    views = (
        "Layout",
        "Temperature",
        "Stress in resin",
        "Stress in glass",
        "Deformed",
        "Vibration 1",
        "Vibration 2",
        "Buckling 1",
    )
    assert page.locator("#controls span").all_text_contents() == list(views)
    limits = [row[0].split(" m")[0] for row in cells(page, "#limits tbody tr")]
    assert limits == ["Volume fraction of glass", "Lowest natural frequency", "Largest temperature"]
    figures = {name.split("\n")[0]: rest for name, *rest in cells(page, "#figures table:first-child tbody tr")}
    assert float(figures["Natural frequency 2"][0]) == pytest.approx(state.summary["frequencies"][1], rel=1e-4)
    assert all(figures[name][1].endswith("%") for name in ("Buckling factor 1", "Largest temperature"))
    assert "inclusion" not in page.inner_text("body")


@pytest.mark.parametrize("kind", ["design", "problem", "stress", "deformed", "interface", "tractions", "history"])
def test_plots_draw_on_the_given_axes(result, kind):
    figure, ax = plt.subplots()
    assert result.plot(kind, ax) is ax
    assert ax.has_data()
    plt.close(figure)


def test_a_result_displays_itself_in_a_notebook(result):
    shown = result._repr_html_()
    assert "<script" not in shown
    assert 'type="range"' in html.unescape(shown)
