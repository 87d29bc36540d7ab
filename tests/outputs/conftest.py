import os

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.outside import QUIET_CHROMIUM, program
from tests.support.service import TIMEOUT_S


@pytest.fixture(scope="module")
def browser():
    """Playwright holds the thread's event loop, so it must not outlast the module."""
    with sync_playwright() as playwright:
        expect.set_options(timeout=1000 * TIMEOUT_S)
        yield playwright.chromium.launch(
            executable_path=os.environ.get("CHROMIUM") or program("chromium"), args=QUIET_CHROMIUM
        )
