"""The application in this process, on a real database."""

import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from fastapi.testclient import TestClient
from sqlalchemy import text

from rerand.core.service import open_service
from rerand.db.connection import Database
from rerand.db.schema import migrate
from rerand.features.accounts.actions import add_user
from rerand.settings import Settings
from rerand.web.app import create_app
from tests.support.servers import SECRET_KEY


def migrate_database(settings):
    database = Database(settings)
    migrate(database)
    database.close()


@cache
def _migrated_sqlite():
    with tempfile.TemporaryDirectory() as home:
        migrate_database(Settings(Path(home)))
        return Path(home, "rerand.db").read_bytes()


class Site:
    def __init__(self, folder, database_url=None, **settings):
        settings.setdefault("checkpoint_dir", Path(f"{folder}-checkpoints"))
        self.settings = Settings(folder, database_url, secret_key=SECRET_KEY, **settings)
        if database_url:
            migrate_database(self.settings)
        elif not (file := self.settings.private_file("rerand.db")).stat().st_size:
            file.write_bytes(_migrated_sqlite())
        self.service = open_service(self.settings)
        self.app = create_app(self.service)

    @contextmanager
    def running_jobs(self):
        with TestClient(self.app):
            yield self

    def client(self, token=None):
        return TestClient(self.app, headers={"Authorization": f"Bearer {token}"} if token else {})

    def user(self, name, **options):
        added = add_user(self.service.database, actor="test", name=name, **options)
        return self.client(added.token)

    def operations(self):
        return [
            (m.upper(), p) for p, methods in self.app.openapi()["paths"].items() for m in methods
        ]

    def sql(self, statement):
        with self.service.database.write() as session:
            result = session.execute(text(statement))
            return result.all() if result.returns_rows else None

    def close(self):
        self.service.database.close()
