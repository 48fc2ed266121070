"""Real servers for the tests. Whatever asks for `mode` runs on embedded PostgreSQL and on Kafka with TimescaleDB."""

import os
import secrets
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from deploy.stack import Stack
from storage.database import Database
from storage.embedded import EmbeddedPostgres
from storage.migrate import migrate
from tests.recordings import missing
from tests.services import Rastro, scratch_database

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

for name in [name for name in os.environ if name.startswith("RASTRO_") and name != "RASTRO_TEST_STACK"]:
    del os.environ[name]

# Those that take minutes go first, so that no worker is left with one at the end.
SLOW = ("tests/firmware_ref/test_day", "tests/rastro", "tests/loadtest", "tests/browser", "tests/processors")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: next((n for n, start in enumerate(SLOW) if item.nodeid.startswith(start)), len(SLOW)))


@pytest.fixture(scope="session")
def stack():
    """The settings of the local Kafka and TimescaleDB."""
    if not os.environ.get("RASTRO_TEST_STACK"):
        missing("needs Kafka and TimescaleDB: see docs/stack.md, and set RASTRO_TEST_STACK")
    return Stack(Path(os.environ["RASTRO_TEST_STACK"])).env()


@pytest.fixture(scope="session")
def embedded_url(tmp_path_factory):
    server = EmbeddedPostgres(tmp_path_factory.mktemp("postgres"))
    server.start()
    yield server.url
    server.stop()


@pytest.fixture(scope="module", params=["embedded", "production"])
def mode(request):
    return request.param


@pytest.fixture(scope="module")
def server_url(mode, request):
    if mode == "embedded":
        return request.getfixturevalue("embedded_url")
    return request.getfixturevalue("stack")["RASTRO_DATABASE_URL"]


@pytest.fixture
def empty_url(server_url):
    with scratch_database(server_url) as url:
        yield url


@pytest.fixture
async def database(empty_url):
    """A new, migrated database, at `empty_url`."""
    database = Database(empty_url, 4)
    await migrate(database)
    yield database
    await database.close()


def _services(mode, request, folder):
    """Yields a function that starts `rastro up`. All that it starts share one folder, database and set of topics."""
    started = []

    def start(*flags, **more_settings):
        started.append(Rastro(folder, *flags, **shared, **more_settings))
        return started[-1].wait_ready()

    def finish():
        for service in started:
            service.stop()

    if mode == "embedded":
        shared = {}
        yield start
        finish()
        return
    stack = request.getfixturevalue("stack")
    with scratch_database(stack["RASTRO_DATABASE_URL"]) as url:
        prefix = f"test{secrets.token_hex(4)}"
        shared = {"database_url": url, "kafka": stack["RASTRO_KAFKA"], "kafka_prefix": prefix, "kafka_partitions": 4}
        shared["kafka_session_timeout_s"] = 4
        yield start
        finish()


@pytest.fixture
def start_service(mode, request, tmp_path):
    yield from _services(mode, request, tmp_path / "data")


@pytest.fixture(scope="module")
def service(mode, request, tmp_path_factory):
    """One `rastro up` for a whole file of tests, which keep apart by using devices of their own."""
    for start in _services(mode, request, tmp_path_factory.mktemp("service")):
        yield start()
