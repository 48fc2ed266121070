"""Commands that need a database of their own."""

import json
import re
from urllib.parse import urlsplit

from tests import services
from tests.quality.commands import run
from tests.services import scratch_database, sql


def test_a_user_who_may_not_create_roles_is_told_what_to_have_run(embedded_url, tmp_path):
    sql(embedded_url, "CREATE ROLE plain_owner LOGIN PASSWORD 'plain'")
    with scratch_database(embedded_url) as admin:
        parts = urlsplit(admin)
        sql(admin, f"ALTER DATABASE {parts.path[1:]} OWNER TO plain_owner")
        own = {
            "database_url": f"postgresql://plain_owner:plain@127.0.0.1:{parts.port}{parts.path}",
            "data_dir": tmp_path,
        }
        assert run("devices", "register", "bus-7", **own).returncode == 0
        refused = run("sql-url", **own)
        assert (refused.returncode, refused.stdout) == (2, "")
        for statement in re.findall(r"^  (.*);$", refused.stderr, re.M):
            sql(admin, statement)
        assert sql(run("sql-url", **own).stdout.strip(), "SELECT id FROM devices") == [("bus-7",)]

        refused = run("loadtest", "queries", **own)
        assert (refused.returncode, "give an empty database" in refused.stderr) == (2, True)


def test_the_benchmark_gets_right_answers_and_fails_on_a_slow_one():
    sizes = "--reports", 20_000, "--vehicles", 20, "--days", 9
    done = services.run(
        "loadtest", "queries", *sizes, "--max-day-ms", 10**6, "--max-ranking-ms", 0, "--json", timeout=300
    )
    found = json.loads(done.stdout)
    assert (done.returncode, found["reports"], found["problems"]) == (1, 36_000, ["a ranking took 0 ms or more"])
