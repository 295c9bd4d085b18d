import os
import shutil
from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from tests.support.console import PASSWORD

WIDE, NARROW = {"width": 1200, "height": 760}, {"width": 420, "height": 800}
PATIENCE = 60_000
"""In milliseconds."""
expect.set_options(timeout=PATIENCE)


class Tab:
    """One person's browser."""

    def __init__(self, browser, url, **options):
        self.page = browser.new_context(base_url=url, viewport=WIDE, **options).new_page()
        self.page.set_default_timeout(PATIENCE)
        self.mishaps = []
        self.page.on("dialog", lambda dialog: (self.mishaps.append("dialog"), dialog.dismiss()))
        self.page.on("pageerror", lambda error: self.mishaps.append(error))
        self.page.on("console", self._logged)
        own = (url, "data:", "file:")
        self.page.on("request", lambda r: r.url.startswith(own) or self.mishaps.append(r.url))

    def _logged(self, message):
        # A refused form is a page with a 4xx status.
        if message.type == "error" and "status of 4" not in message.text:
            self.mishaps.append(message.text)

    def fill(self, **values):
        for name, value in values.items():
            control = self.page.locator(f'main [name="{name}"]')
            if control.evaluate("control => control.tagName") == "SELECT":
                control.select_option(value)
            else:
                control.fill(str(value))

    def tick(self, label):
        self.page.get_by_label(label).first.check()

    def press(self, name):
        with self.page.expect_navigation():
            self.page.get_by_role("button", name=name, exact=True).click()

    def confirm(self, name):
        form = self.page.locator("form", has=self.page.get_by_role("button", name=name, exact=True))
        form.locator("[name=sure]").check()
        self.press(name)

    def follow(self, name):
        with self.page.expect_navigation():
            self.page.get_by_role("link", name=name, exact=True).first.click()

    def upload(self, name, text):
        file = {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
        self.page.set_input_files("[name=file]", file)

    def accept(self, link):
        self.page.goto(link)
        self.fill(password=PASSWORD, again=PASSWORD)
        self.press("Save and sign in")
        return self

    def sees(self, *texts):
        for text in texts:
            expect(self.page.locator("body")).to_contain_text(text)

    def look(self, name, *texts):
        """The page says these things, passes axe, and fits a narrow screen.

        With CONSOLE_SCREENSHOTS set to a folder, its pictures go there.
        """
        self.sees(*texts)
        page, folder = self.page, os.environ.get("CONSOLE_SCREENSHOTS")
        options = {"resultTypes": ["violations"], "preload": False}
        found = Axe().run(page, options=options).response["violations"]
        assert [(v["id"], v["nodes"][0]["html"]) for v in found] == [], name
        assert page.locator("x-evil").count() == 0
        assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
        for size in (NARROW, WIDE):
            page.set_viewport_size(size)
            assert page.evaluate("document.documentElement.scrollWidth") <= size["width"], name
            if folder:
                page.screenshot(path=Path(folder, f"{name}-{size['width']}.png"), full_page=True)
        assert self.mishaps == []


@pytest.fixture
def new_tab():
    names = (os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    if (program := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("Chromium is not on PATH, and CHROMIUM does not name it")
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--no-proxy-server"]
        browser = playwright.chromium.launch(executable_path=program, args=quiet)
        yield lambda url, **options: Tab(browser, url, **options)
        browser.close()
