import json

from tests.services import run


def test_the_benchmark_finds_the_map_right_and_fails_a_limit_that_cannot_be_met():
    flags = ("--devices", 60, "--interval", 1, "--duration", 2, "--viewers", 6, "--places", 50, "--max-ms", 0)
    done = run("loadtest", "map", *flags, "--separate-api", "--json", timeout=300)
    found = json.loads(done.stdout)
    assert (done.returncode, found["sent"], len(found["problems"])) == (1, 120, 1)
    assert found["problems"][0].startswith("p95 is over 0 ms for map_")
