"""The page in a real browser. MSE_BROWSER names one that is not on the PATH."""

import os
import shutil
from pathlib import Path

import pytest

from support.odd_results import FORMULA, OWN_TRIAL, SCRIPT, odd_report, odd_warnings

pytestmark = [odd_warnings, pytest.mark.slow]

_BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome", "msedge")


def unavailable(reason):
    (pytest.fail if os.environ.get("MSE_REQUIRE_BROWSER") else pytest.skip)(reason)


@pytest.fixture
def browser():
    names = [os.environ["MSE_BROWSER"]] if os.environ.get("MSE_BROWSER") else _BROWSERS
    program = next(filter(None, map(shutil.which, names)), None)
    if not program:
        unavailable(f"no browser was found ({', '.join(names)}); MSE_BROWSER can name one")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        unavailable("playwright is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def test_the_page_alone_and_offline(browser):
    address = Path(shutil.copy(odd_report(), "alone.html")).resolve().as_uri()
    page = browser.new_context(offline=True).new_page()
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(address)
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert complaints == []

    assert page.locator("script").count() == 0
    labels = page.locator(".statements b").all_inner_texts()
    assert labels == [SCRIPT, FORMULA, "need (reference)", "interim (reference)"]
    assert page.locator("#table-pass-fail td").first.inner_text() == OWN_TRIAL
    assert page.locator("#table-pass-fail th").nth(1).inner_text() == SCRIPT
    opening = page.eval_on_selector_all("section", "all => all.map(each => each.id)")[:4]
    assert opening == ["objective", "need", "assumptions", "rerun"]
    broken = "all => all.filter(link => !document.querySelector(link.hash)).length"
    assert page.eval_on_selector_all("a[href^='#']", broken) == 0

    for width in (1400, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        sizes = "all => all.map(each => [each.naturalWidth, each.clientWidth])"
        pictures = page.eval_on_selector_all("img", sizes)
        assert len(pictures) == 7
        assert all(natural > 0 and shown >= 560 for natural, shown in pictures)
        spare = "all => all.map(each => each.scrollWidth - each.clientWidth)"
        assert any(page.eval_on_selector_all("figure .scroll", spare)) == (width == 360)

    with page.expect_download() as download:
        page.locator("#table-need").get_by_text("LaTeX").click()
    saved = odd_report().with_name("report-tables") / "need.tex"
    assert download.value.path().read_bytes() == saved.read_bytes()
