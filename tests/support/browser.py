"""Pages in headless Chromium, which is kept off the network."""

import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_FLAGS = """--disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync""".split()
_ALL_IN_SIGHT_ARE_DRAWN = """() => [...document.querySelectorAll(".plot")].every((plot) => {
    const { top, bottom, width } = plot.getBoundingClientRect();
    return bottom < 0 || top > innerHeight || Math.abs(plot.layout?.width - width) < 1;
})"""


@contextmanager
def chromium():
    api = pytest.importorskip("playwright.sync_api")
    if not (program := next(filter(None, map(shutil.which, _NAMES)), None)):
        pytest.skip("Chromium is not installed")
    with (
        api.sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program, args=_FLAGS) as browser,
    ):
        yield browser


@contextmanager
def opened(browser, folder, width=1280, height=900, **options):
    """Open a folder's page. It may neither complain nor ask for anything but itself."""
    address, trouble = Path(folder, "report.html").resolve().as_uri(), []
    size = {"width": width, "height": height}
    with browser.new_context(viewport=size, offline=True, **options) as context:
        page = context.new_page()
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error.stack))
        page.on("request", lambda asked: asked.url == address or trouble.append(asked.url))
        page.goto(address)
        settle(page)
        yield page
    assert not trouble, trouble


def settle(page):
    """Wait until what is in sight has been drawn."""
    for _ in range(3):  # a change of size, a panel coming into sight, and its drawing
        page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
    assert page.evaluate(_ALL_IN_SIGHT_ARE_DRAWN)
