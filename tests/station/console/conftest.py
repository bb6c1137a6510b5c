import os
import shutil
from functools import partial

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.station.console.panel import HTTP, open_panel

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


# Not for the whole session: Playwright holds an event loop on this thread, where other tests start their own.
@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the console's tests need `chromium` on PATH")
    expect.set_options(timeout=20_000)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=OFFLINE) as browser,
    ):
        yield browser


@pytest.fixture
def console(browser):
    return partial(open_panel, browser)


@pytest.fixture
def driver(start):
    """An idle station with a handler and a fundamental calibration, which serves HTTP."""
    with start(changes=HTTP) as driver:
        driver.fundamental()
        driver.until_idle()
        yield driver
