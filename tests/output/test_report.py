import html
import os
import shutil

import matplotlib.pyplot as plt
import pytest
from playwright.sync_api import sync_playwright

import bimat_iga as bi

TITLE = "<script>document.title = 'run'</script> $\\nonsense{$ & 板"


@pytest.fixture(scope="module")
def result():
    changes = {
        "title": TITLE,
        "mesh.refine": 1,
        "mesh.estimate_error": True,
        "optimizer.max_iterations": 4,
        "supports.0.fix": "xy",
        "supports.1.fix": "xy",
    }
    return bi.optimize(bi.example("plate", changes))


def test_report_in_a_browser(result, tmp_path):
    result.save(tmp_path)
    address, complaints, requests = (tmp_path / "report.html").as_uri(), [], []
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=os.environ.get("CHROMIUM") or shutil.which("chromium"), args=quiet
        )
        page = browser.new_page()
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert page.title() == page.text_content("h1") == TITLE
        assert "unbounded" in page.text_content("#singular")
        assert "change on a finer mesh" in page.text_content("#estimate")
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 8
        width = "document.getElementById('inclusions').getBBox().width"
        assert page.evaluate(width) > 300
        page.locator("#iteration").press("Home")
        assert page.text_content("#caption").startswith("Iteration 0")
        assert page.evaluate(width) == pytest.approx(110, abs=1)
        browser.close()
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_error_estimate_is_the_change_on_a_finer_mesh():
    """NGSolve's converged values for the starting design show the true error."""
    summary = bi.analyze(bi.example("plate", {"mesh.refine": 1, "mesh.estimate_error": True})).summary
    true_error = 13.5144 / summary["stress"]["inclusion"]["interface_max"] - 1
    assert summary["error_estimate"]["stress"]["inclusion"]["interface_max"] == pytest.approx(true_error, rel=0.25)
    assert summary["error_estimate"]["elements"] == 4 * summary["elements"]


@pytest.mark.parametrize("kind", ["design", "problem", "stress", "interface", "tractions", "history"])
def test_plots_draw_on_the_given_axes(result, kind):
    figure, ax = plt.subplots()
    assert result.plot(kind, ax) is ax
    assert ax.has_data()
    plt.close(figure)


def test_a_result_displays_itself_in_a_notebook(result):
    shown = result._repr_html_()
    assert "<script" not in shown
    assert 'type="range"' in html.unescape(shown)
