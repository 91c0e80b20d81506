import base64
import re
import shutil

import pytest
from playwright.sync_api import sync_playwright

from hpcdsge.cli import main
from tests.support.closed_forms import brock_mirman

pytestmark = pytest.mark.needs("chromium")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def events():
    return []


@pytest.fixture(scope="module")
def page(store, browser, events, tmp_path_factory):
    out = tmp_path_factory.mktemp("page") / "report.html"
    assert main(["report", str(store.path), "--out", str(out)]) == 0
    tab = browser.new_context(offline=True).new_page()
    for event in ("dialog", "pageerror", "console"):
        tab.on(event, events.append)
    tab.on(
        "request", lambda request: request.url.startswith(("data:", out.as_uri())) or events.append(request)
    )
    tab.goto(out.as_uri())
    tab.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    return tab


def rows_of(page, name):
    rows = page.locator(f'figure[data-name="{name}"] tbody tr').all()
    return [row.locator("td").all_inner_texts() for row in rows]


def test_the_page_opens_offline_with_every_figure(page, events):
    assert page.locator("h2").all_inner_texts() == [
        *("Summary", "Policies", "Euler errors", "Densities and paths"),
        *("Responses", "Tests", "Statistics", "The job"),
    ]
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 10
    assert min(widths) > 400
    assert events == []


def test_it_leads_with_the_stores_accuracy_and_time(page, store):
    assert page.locator("figure").first.get_attribute("data-name") == "summary"
    linear, cubic, failed, _ = rows_of(page, "summary")
    errors = store.analysis("euler_errors", "_cubic", "usual")
    figures = [
        store.entry("_cubic", "usual").diagnostics["seconds"],
        errors["max"].item(),
        errors["mean"].item(),
    ]
    assert [float(cell.replace("−", "-")) for cell in cubic[3:6]] == pytest.approx(figures, abs=0.005)
    assert (linear[2], linear[7], failed[-1]) == ("linear", "c", "failed")
    assert rows_of(page, "cautions")[0][2].split() == store.entry("linear", "unstable").failure.split()


def test_names_stay_text(page, awkward_name):
    assert rows_of(page, "small/euler_errors")[0][1] == awkward_name
    assert page.title() == "job: hpcdsge report"
    assert page.locator("script, table img").count() == 0


def test_a_method_has_one_colour_throughout(page):
    swatches = page.evaluate(
        "[...document.querySelectorAll('td i')].map(i => [i.parentNode.innerText, i.getAttribute('style')])"
    )
    colours = {(label, style.split()[-1].lower()) for label, style in swatches}
    assert len(colours) == len(dict(colours)) == len({colour for _, colour in colours}) == 2
    for image in page.locator('figure:not([data-name$="maps"]) img').all():
        drawing = base64.b64decode(image.get_attribute("src").split(",")[1]).decode()
        legend = drawing[drawing.index('id="legend_1"') :]
        assert set(re.findall(r"stroke: (#\w+).*?<!-- (\S+) -->", legend, re.S)) == {
            pair[::-1] for pair in colours
        }


def test_it_fits_a_phone(page):
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_notebook_shows_models_and_solutions_as_tables(browser):
    solution = brock_mirman(box={"z": (-0.2, 0.2)})
    solution.method, solution.options = "<i>x</i>", {"order": 3}
    tab = browser.new_page()
    tab.set_content(solution.model._repr_html_() + solution._repr_html_())
    rows = [row.split("\t") for row in tab.locator("tr").all_inner_texts()]
    assert ["k", f"{solution.model.steady_state['k']:.6g}"] in rows
    assert ["order", "3"] in rows
    assert ["z", "-0.2 to 0.2"] in rows
    assert tab.locator("b").last.inner_text() == "Model model solved by <i>x</i>"
