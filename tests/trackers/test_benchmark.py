import json

from tests.services import run


def test_a_small_run_stores_every_record_that_it_sent():
    flags = "--devices 20 --interval 0.5 --duration 1 --records 3 --max-ack-p99-ms 60000 --json"
    done = run("loadtest", "trackers", *flags.split())
    assert done.returncode == 0, done.stdout + done.stderr
    found = json.loads(done.stdout)
    assert [found[name] for name in ("connections", "sent", "acked", "stored")] == [20, 120, 120, 120]
