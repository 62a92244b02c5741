"""Reports, opened from their files in Chromium with no network."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="module")
def browser():
    """Without a browser the tests skip, unless BVS_FMRI_NEEDS_BROWSER is set, as it is in CI."""
    program = next(filter(None, map(shutil.which, NAMES)), None)
    if program is None:
        stop = pytest.fail if os.environ.get("BVS_FMRI_NEEDS_BROWSER") else pytest.skip
        stop(f"None of {', '.join(NAMES)} is on PATH. Install Chromium to test the reports.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def open_report(browser):
    """Opens a page. The test fails if that logs or asks anything, or requests more than itself."""
    context, faults = browser.new_context(offline=True), []

    def note(request):
        if not (request.is_navigation_request() or request.url.startswith("data:")):
            faults.append(request.url)

    def opened(path, width=1200):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda fault: faults.append(repr(fault)))
        page.on("request", note)
        page.goto(path.as_uri())
        return page

    yield opened
    context.close()
    assert faults == []
