import pytest

from schemas.bodies import Report
from tests.trackers.wire import NOW, gga, ms, new_codec, packets_of, read_stream, rmc, sentence

FIX = Report(NOW, -34.6, -58.4, 50.004, 90)
WHOLE = FIX._replace(altitude_m=25, satellites=8)


def reports(data, now=NOW):
    return [report for packet in read_stream("nmea", data, b"$GPRMC,1200", now) for report in packet.reports]


@pytest.mark.parametrize("data", [rmc(NOW) + gga(NOW), gga(NOW) + sentence("GPGSV,1,1,00") + rmc(NOW)])
def test_the_two_sentences_of_an_instant_are_one_report(data):
    assert reports(data) == [WHOLE]


@pytest.mark.parametrize("ending", [b"\r\n", b"\n", b"\r"])
def test_every_sentence_of_a_read_is_drained(ending):
    data = b"".join(rmc(NOW + 1000 * n).strip() + ending for n in range(4))
    assert reports(data) == [FIX._replace(time_ms=NOW + 1000 * n) for n in range(4)]


def test_a_last_sentence_needs_no_line_ending():
    assert [packet.reports for packet in packets_of("nmea", [rmc(NOW).strip()])] == [[FIX]]


@pytest.mark.parametrize(
    "data",
    [
        sentence("PGID,bus-7") + rmc(NOW),
        b"$GPFID,bus-7\r\n" + rmc(NOW),
        rmc(NOW) + sentence("PCPTI,bus-7,120000,120000.0"),
        b"bus-7\r\n" + rmc(NOW),
        b"bus-7" + rmc(NOW),
        b"bus-7," + rmc(NOW),
        b"bus-7_" + rmc(NOW),
        rmc(NOW).strip() + b",bus-7\r\n",
    ],
)
def test_routers_state_their_id_in_many_ways(data):
    codec = new_codec("nmea")
    for packets in (read_stream("nmea", data, b"$G"), [*codec.read_datagram(data, NOW), *codec.flush(NOW)]):
        assert ({p.login.id for p in packets[:-1]}, packets[-1].reports) == ({"bus-7"}, [FIX])


def test_two_vehicles_on_one_connection_are_kept_apart():
    packets = read_stream("nmea", b"bus-7" + rmc(NOW) + b"bus-8" + gga(NOW), b"")
    told = [packet.login.id if packet.login else packet.reports[0].altitude_m for packet in packets]
    assert told == ["bus-7", None, "bus-8", 25]


def test_no_fix_is_neither_zero_nor_the_last_position():
    assert reports(rmc(NOW, ",,,", "", "", "V") + rmc(NOW + 1000, status="V")) == [Report(NOW), Report(NOW + 1000)]
    assert reports(sentence("GPRMC,,V,,,,,,,,,,N") + sentence("GPRMC,000012.00,V,,,,,,,060180,,,N")) == []
    assert reports(rmc(NOW, knots="", heading="")) == [Report(NOW, -34.6, -58.4)]


def test_a_gga_alone_is_dated_within_12_hours_of_its_receipt():
    before, after = ms("2026-03-01T23:59:59Z"), ms("2026-03-02T00:00:01Z")
    assert [report.time_ms for report in reports(gga(before), after) + reports(gga(after), before)] == [before, after]


def test_a_gga_in_a_backlog_takes_the_date_of_the_rmc_before_it_across_midnight():
    before = ms("2026-02-20T23:59:59Z")
    assert [report.time_ms for report in reports(rmc(before) + gga(before + 2000))] == [before, before + 2000]


def test_a_checksum_of_zero_and_a_long_sentence_are_valid():
    long = "GPRMC,120000.000,A,3436.000000000,S,05824.000000000,W,27.00000,90.00000,010326,7.900,W,A,"
    zero = next(data for n in range(48, 127) for m in "0A" if b"*00" in (data := sentence(long + chr(n) + m)))
    assert len(zero) > 82
    assert reports(zero) == [FIX]


def test_a_damaged_or_cut_sentence_is_dropped_and_the_next_is_read():
    data = rmc(NOW - 2000) + rmc(NOW - 1000).replace(b"3436", b"3536") + rmc(NOW - 1000)[:-9] + b"\xff\0" + rmc(NOW)
    assert reports(data) == [FIX._replace(time_ms=NOW - 2000), FIX]


def test_junk_with_no_line_ending_is_not_kept():
    codec = new_codec("nmea")
    codec.receive_data(b"\xaa" * 10_000)
    assert (codec.next_packet(NOW), len(codec.buffer)) == (None, 10_000 % 2048)
