import pytest

from loadtest.race.meter import Reading
from loadtest.race.outcome import Mark, heat_figures, readable, verdict

ASKED = {"devices": 500, "interval_s": 5, "duration_s": 10, "warm_up_s": 20, "zones": 0}
VERSIONS = {"traccar_version": "6.14.5", "java_version": "21"}


def heat(name, cpu_s, stored=1000, in_the_end=3000, compiler_s=0, pause_s=0):
    """100 records a second for 10 s after 20 s. A quarter of the CPU is PostgreSQL's."""
    first = Mark(2000, Reading(2000, 7, 30, 9, 10, 300))
    last = Mark(3000, Reading(2000 + stored, 19, 30 + cpu_s * 0.75, 9 + compiler_s, 10 + cpu_s * 0.25, 310))
    final = Mark(3000, last.reading._replace(stored=in_the_end, server_s=99))
    figures = heat_figures(first, last, final, 100, pause_s)
    return {"name": name, **figures, "ack_p99_ms": 12, "failures": {}, "generator_limited": False}


def test_only_the_window_counts_and_the_compiler_does_not():
    found = heat("Traccar off", 2, compiler_s=1)
    keys = ("sent", "stored", "zone_events", "server_cpu_s", "postgres_cpu_s", "compiler_cpu_s", "memory_mb")
    assert [found[key] for key in keys] == [1000, 1000, 12, 1.5, 0.5, 1, 310]
    assert (found["positions_per_cpu_s"], found["cpu_us_per_position"], found["kept_up"]) == (500, 2000, True)
    assert verdict(heat("Rastro", 1), [found], 5)["notes"] == [
        "Traccar off was still being compiled; a longer --warm-up may make it faster."
    ]


@pytest.mark.parametrize(
    ("stored", "in_the_end", "pause_s", "kept_up"),
    [(800, 3000, 0, True), (799, 3000, 0, False), (700, 3000, 1, True), (1000, 2999, 0, False)],
)
def test_keeping_up_is_two_seconds_behind_at_most_and_every_row_in_the_end(stored, in_the_end, pause_s, kept_up):
    assert heat("Traccar", 1, stored, in_the_end, pause_s=pause_s)["kept_up"] is kept_up


def test_the_best_is_the_cheapest_even_if_it_fell_behind():
    heats = [heat("Traccar off", 8), heat("Traccar 9ms/9", 2, stored=500, in_the_end=2600), heat("Traccar 5ms/5", 5)]
    found = verdict(heat("Rastro", 0.8), heats, 5)
    assert (found["best"], found["ratio"], found["ok"]) == ("Traccar 9ms/9", 5, True)
    text = readable(ASKED | VERSIONS | found)
    assert "Traccar 9ms/9 did not keep up: it was 5.0 s behind, and 400 records were not stored in the end" in text
    assert "Stored positions a CPU-second 1,250 125 250 200" in " ".join(text.split())
    assert "Met: Rastro stores 5.00 times" in text


def test_a_ratio_just_short_is_a_miss_and_reads_as_one():
    found = verdict(heat("Rastro", 0.8004), [heat("Traccar off", 4)], 5)
    assert (found["ratio"], found["ok"]) == (4.99, False)


def test_rastro_does_not_win_while_it_falls_behind():
    found = verdict(heat("Rastro", 0.1, stored=500), [heat("Traccar off", 4)], 5)
    assert (found["ratio"], found["ok"]) == (20, False)


def test_there_is_no_win_over_a_traccar_that_stored_nothing():
    found = verdict(heat("Rastro", 1), [heat("Traccar off", 4, stored=0, in_the_end=2000)], 5)
    assert (found["best"], found["ratio"], found["ok"]) == (None, None, False)
    assert "Missed: there is no ratio" in readable(ASKED | VERSIONS | found)
