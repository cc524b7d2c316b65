"""Headless Chromium, for the tests and the benchmark of the report and the teaching page."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

CHROMIUM = os.environ.get("KINSIM_CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
PATIENCE = 90  # seconds, enough to compile on a busy machine
LAPTOP, PHONE = (1366, 768), (390, 844)  # pixels


class Visit:
    """A page that records its console errors, and blocks and records requests to anywhere but its own place."""

    def __init__(self, page, address):
        self.page, self.errors, self.elsewhere = page, [], []
        page.set_default_timeout(PATIENCE * 1000)
        page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.route(lambda url: not url.startswith((address, "data:", "blob:")), self._block)
        page.goto(address)

    def _block(self, route):
        self.elsewhere.append(route.request.url)
        route.abort()

    def text(self, selector):
        return self.page.locator(selector).inner_text()

    def shows(self, selector, text):
        """Assert that an element comes to hold a text. The parts of a page are updated one by one, in any order."""
        expect(self.page.locator(selector)).to_contain_text(text, use_inner_text=True, timeout=PATIENCE * 1000)

    def changing(self, selector, action):
        """Do something, and return an element's text once that has changed. No earlier change may be on its way."""
        before = self.text(selector)
        action()
        changed = "([selector, before]) => (document.querySelector(selector)?.innerText ?? before) !== before"
        self.page.wait_for_function(changed, arg=[selector, before])
        return self.text(selector)

    def nudge(self, slider, key="ArrowRight"):
        self.page.locator(f".{slider} [role=slider]").press(key)


@contextmanager
def visit(address, width=LAPTOP[0], height=LAPTOP[1]):
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=quiet)
        try:
            yield Visit(browser.new_page(viewport={"width": width, "height": height}), address)
        finally:
            browser.close()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def teaching_page():
    port = free_port()
    command = [sys.executable, "-m", "experiments", "explore", "--port", str(port), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            for _ in range(10 * PATIENCE):
                with socket.socket() as probe:
                    if server.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            with visit(f"http://127.0.0.1:{port}/") as page:
                expect(page.page.locator(".drawn")).to_be_visible(timeout=PATIENCE * 1000)
                yield page
        finally:
            server.terminate()
