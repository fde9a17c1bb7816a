"""How long the largest reports take to open, from the request until a chart is drawn."""

import numpy as np
import pytest

from support import browser, large_reports

TEN = np.geomspace(0.01, 10, 10).round(4).tolist()
PAGES = {
    "1,000 jobs": lambda folder: large_reports.write_sweep(
        folder, {"plant.R": TEN, "plant.Q": TEN, "plant.P0": TEN}
    ),
    "a million rows": lambda folder: large_reports.write_log(folder, 10**6, spike_at=654_321),
}


@pytest.mark.parametrize("size", PAGES)
def test_opening_a_large_report(size, tmp_path, note):
    rounds = []
    with browser.chromium() as chromium:
        PAGES[size](tmp_path)
        for _ in range(3):
            with browser.opened(chromium, tmp_path) as page:
                page.evaluate("document.querySelector('.chart').scrollIntoView()")
                browser.settle(page)
                rounds.append(page.evaluate("performance.now()") / 1000)
                assert page.locator(".scatterlayer .trace").count()
    note("size", f"Opening the report of {size}", "Seconds", rounds)
