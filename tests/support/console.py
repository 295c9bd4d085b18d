"""Using the console without a browser."""

import html
import re

from fastapi.testclient import TestClient

from rerand.features.accounts import sessions
from rerand.features.accounts.queries import find_user
from rerand.web.console.routes import router

ROUTES = [(method, route.path) for route in router.routes for method in route.methods]
HOME = "/trials/study"
PASSWORD = "correct horse battery"


def filled(path):
    return path.replace("{name}", "study").replace("{number:int}", "1")


def words(response):
    """What a reader sees of a page."""
    text = re.sub(r"<style>.*?</style>|<[^>]*>", " ", response.text, flags=re.S)
    return html.unescape(" ".join(text.split()))


def hidden(response, name):
    return re.search(rf'name="{name}" value="([^"]*)"', response.text)[1]


class Visitor(TestClient):
    def __init__(self, site, name=None, **options):
        """With a name, signed in. No password is hashed, since that is slow by design."""
        super().__init__(site.app, headers={"Accept": "text/html"}, **options)
        if name:
            with site.service.database.write() as session:
                secret = sessions.start(session, find_user(session, name))
            self.cookies.set("rerand", secret, domain="testserver.local")
        self.csrf = hidden(self.get("/account"), "csrf")

    def submit(self, path, file=None, **fields):
        files = {"file": ("sent.csv", file)} if file is not None else None
        response = self.post(path, data={"csrf": self.csrf} | fields, files=files)
        if 'name="csrf"' in response.text:
            self.csrf = hidden(response, "csrf")
        return response

    def confirm_outcomes(self, preview, **fields):
        given = {name: hidden(preview, name) for name in ("draft", "digest")}
        return self.submit(f"{HOME}/outcomes/check", **{"sure": "yes", **given, **fields})

    def page(self, path):
        response = self.get(path)
        assert response.status_code == 200, words(response)
        return words(response)
