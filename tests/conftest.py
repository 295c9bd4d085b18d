import atexit
import gc
import os
import tempfile

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from rerand import clock as real_clock
from rerand.settings import Settings

pytest.register_assert_rewrite("tests.support")

from tests.support.api import Trial  # noqa: E402
from tests.support.clocked import Clock  # noqa: E402
from tests.support.laptop import Laptop  # noqa: E402
from tests.support.receivers import Receiver  # noqa: E402
from tests.support.servers import (  # noqa: E402
    SECRET_KEY,
    Installation,
    Postgres,
    Redis,
    compose_arguments,
)
from tests.support.site import Site, migrate_database  # noqa: E402
from tests.support.staff import Staff  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
threadpool_limits(1)
# The tests start hundreds of commands, which would otherwise each compile the package.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# No test may write to the real state folder, whichever settings it makes.
_state = tempfile.TemporaryDirectory(prefix="rerand-state-")
atexit.register(_state.cleanup)
os.environ["XDG_STATE_HOME"] = _state.name
gc.set_threshold(50_000, 20, 20)  # a full collection takes a second, with all that is imported


def pytest_collection_modifyitems(items):
    """Tests that start servers go first: they are long, and others can fill their waits."""
    items.sort(key=lambda item: "install" not in item.fixturenames and "system" not in item.nodeid)
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"Skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def postgres():
    server = Postgres()
    yield server
    server.close()


@pytest.fixture(scope="session")
def migrated_postgres(postgres, tmp_path_factory):
    """Copying a database is much quicker than migrating one."""
    migrate_database(Settings(tmp_path_factory.mktemp("home"), url := postgres.new_database()))
    return url


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.long)])
def idle_site(request, tmp_path):
    """With nothing running its jobs."""
    url = None
    if request.param == "postgresql":
        postgres = request.getfixturevalue("postgres")
        url = postgres.new_database(copy_of=request.getfixturevalue("migrated_postgres"))
    site = Site(tmp_path / "home", url)
    yield site
    site.close()
    if url:
        postgres.drop_database(url)


@pytest.fixture
def site(idle_site):
    with idle_site.running_jobs():
        yield idle_site


@pytest.fixture
def trial(site):
    """As its investigator sees it."""
    return Trial.create(site.user("investigator"))


@pytest.fixture
def staff(site):
    return Staff(site)


@pytest.fixture
def plain_site(tmp_path):
    """On SQLite alone, for what no database could change."""
    site = Site(tmp_path / "plain")
    with site.running_jobs():
        yield site
    site.close()


@pytest.fixture
def install(tmp_path):
    made = []

    def make(**settings):
        made.append(Installation(tmp_path, **settings))
        return made[-1]

    yield make
    for installation in made:
        installation.close()


@pytest.fixture
def laptop(tmp_path):
    made = Laptop(tmp_path)
    yield made
    made.stop()


@pytest.fixture
def redis(tmp_path):
    broker = Redis(tmp_path)
    yield broker
    broker.server.kill()


@pytest.fixture
def clock(tmp_path, monkeypatch):
    controlled = Clock(tmp_path / "clock").start()
    monkeypatch.setattr(real_clock, "now", controlled.now)
    return controlled


@pytest.fixture
def quiet_site(tmp_path):
    """On SQLite. Nothing happens until the test calls `work_off`."""
    site = Site(tmp_path / "quiet")
    yield site
    site.close()


@pytest.fixture
def receiver():
    with Receiver() as running:
        yield running


@pytest.fixture
def production(install, postgres, redis):
    """The commands of docker-compose.yml, each in a process of its own."""
    site = install(
        database_url=postgres.new_database(), broker_url=redis.url, secret_key=SECRET_KEY
    )
    site.run(*compose_arguments("migrate"))
    site.workers = [
        site.spawn(*compose_arguments(f"{q}-worker")) for q in ("allocation", "analysis")
    ]
    site.server = site.serve(*compose_arguments("api"))
    return site


@pytest.fixture
def embedded(install):
    site = install()
    site.server = site.serve()
    return site
