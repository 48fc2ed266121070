"""The parts of a scenario's run, each against sockets or figures of the test's own."""

import asyncio
import contextlib
import os
import re
import socket
from types import SimpleNamespace

import numpy as np

from loadtest.audit import Audit
from loadtest.fleet import Fleet, Schedule
from loadtest.frames import Framer, Identity
from loadtest.ledger import Ledger
from loadtest.scenarios.backlog import Past, WholeAccount
from loadtest.scenarios.chart import chart
from loadtest.scenarios.watch import Watch, growth
from loadtest.sender import Datagrams, Pacer
from loadtest.tours import Rates
from loadtest.wires.http import Pool
from loadtest.wires.lines import OverTcp
from schemas.times import now_ms

LIVE = Schedule(2, 5, 1_790_000_000_000)


def test_an_hour_of_backlog_ends_where_the_live_reports_begin():
    past = Past.before(LIVE, 60, 29)
    assert (past.pieces, past.each, past.schedule.start_ms) == (30, 24, LIVE.start_ms - 3_600_000)
    assert sorted(past.reports_in(np.arange(60)).ravel().tolist()) == list(range(1440))
    messages, live = Ledger(Schedule(60, 1, 0), 60), Ledger(LIVE, 2)
    for ledger, sent, acked in ((messages, 60, 3), (live, 2, 1)):
        ledger.note_sent(sent, 0)
        ledger.note_acked(np.array([acked]), 0)
    assert WholeAccount(past, messages, live).acknowledged(np.arange(1500)).tolist() == [*range(49, 96, 2), 1441]


def test_frames_that_leave_in_one_call_arrive_one_by_one():
    identities = [Identity(n.to_bytes(8), 1, os.urandom(64)) for n in range(20_000)]
    framer, numbers = Framer(identities), np.arange(120)
    frames = framer.forged(numbers, 80, np.random.default_rng(1))
    assert [frame[4:12] == n.to_bytes(8) for n, frame in enumerate(frames)] == [True, True, True, False] * 30
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(10)
        with contextlib.closing(Datagrams(lambda _: frames, framer, 20_000, server.getsockname())) as wire:
            wire.send(numbers)
            assert sorted(server.recv(65_536) for _ in frames) == sorted(frames)


async def test_requests_leave_while_none_is_answered_and_a_refused_one_is_sent_again(monkeypatch):
    monkeypatch.setattr("loadtest.sender.RESEND_AFTER_MS", 20)
    heard, all_there = [], asyncio.Event()

    async def serve(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(EOFError, OSError):
            while True:
                heard.append(path := (await reader.readuntil(b"\r\n\r\n")).split()[1])
                if len(heard) == 4:
                    all_there.set()
                await all_there.wait()
                status = 503 if heard.count(path) == 1 and path == b"/2" else 200
                writer.write(b"HTTP/1.1 %d X\r\nContent-Length: 0\r\n\r\n" % status)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        pool = Pool(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", 4)
        ledger = Ledger(Schedule(5, 1, now_ms() - 5000), 5)
        with Pacer(ledger, OverTcp(pool, lambda numbers: [pool.request(f"/{n}") for n in numbers])) as pacer:
            await pacer.run(5, now_ms() + 30_000)
    assert sorted(heard) == [b"/0", b"/1", b"/2", b"/2", b"/3", b"/4"]
    assert (ledger.acked, ledger.resent, pool.waited, pool.failures) == (5, 1, 1, {"answered 503": 1})
    assert ledger.latency_ms(0) >= 4200


async def test_lag_counts_what_is_unanswered_and_how_long_rows_are_behind():
    ledger, stored_until_ms = Ledger(Schedule(10, 1, 0), 100), 0

    async def holds(ids, times_ms):
        return max(times_ms) < stored_until_ms

    site = SimpleNamespace(source=lambda: contextlib.nullcontext(SimpleNamespace(holds=holds)))
    traffic = SimpleNamespace(live=SimpleNamespace(ledger=ledger, total=100))
    watch, lags = Watch(site, traffic, Audit(Fleet(1, 1, Rates()), ledger, "abcdefghij"), 10), []
    for second, acked, stored_until_ms in ((1, 10, 1000), (2, 15, 1000), (3, 30, 1000), (4, 40, 2000), (5, 50, 5000)):  # noqa: B007
        ledger.note_sent(10, second * 1000)
        ledger.note_acked(np.arange(acked), second * 1000)
        lags.append(await watch._lag_s(second * 1000))
    assert lags == [0, 0.5, 1, 1, 0]


def test_growth_leaves_out_warming_up_a_spike_and_the_drain():
    values = [0, 50, 90, 100, 100, 100, 101, 102, 103, 107, 900, 107, 0]
    series = [{"t_s": second, "mb": value} for second, value in enumerate(values, 1)]
    assert (growth(series, "mb", 12), growth(series[:6], "mb", 12)) == (7, None)


def test_a_chart_scales_its_points_and_breaks_between_steps():
    series = [{"t_s": t, "devices": d, "v": v} for t, d, v in ((0, 1, 0), (5, 1, 100), (8, 2, None), (10, 2, 50))]
    svg = chart("<b>", series, {"v": "v"}, 80)
    assert re.findall(r'"line \w+" d="([^"]*)"', svg) == ["M58.0 194.0L278.0 12.0h0M498.0 103.0h0", "M58 48.4H498"]
    assert ("&lt;b&gt;" in svg, chart("x", series[2:3], {"v": "v"}, None)) == (True, "")
