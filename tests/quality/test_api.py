"""Through a running service. Drives are at 36 km/h, which is 10 m a second, unless they say otherwise."""

import csv
import io
import json
from datetime import UTC, datetime, timedelta

import asyncpg
import pyarrow.parquet as pq
import pytest

from schemas.files.drives import read_drive
from schemas.times import DAY_MS, now_ms, rfc3339
from tests.accounts.people import add_user, ok, signed_in
from tests.drives import fixes, place, route, traced
from tests.quality.commands import run_on
from tests.services import eventually, sql

MINUTE = 60_000
MIDNIGHT = (now_ms() // DAY_MS - 3) * DAY_MS
NOON = MIDNIGHT + DAY_MS // 2
DAY = rfc3339(NOON)[:10]
# 1,200 s and 12 km, less the 6 + 6 + 4 + 2 m of the four slower seconds.
BRAKE = [36] * 600 + [14.4, 14.4, 21.6, 28.8] + [36] * 597


def send(unit, reports):
    before = len(unit.positions())
    assert set(unit.send(reports)) == {0}
    eventually(lambda: len(unit.positions()), before + len(reports))
    return unit


def get(service, path, **query):
    answer = service.api.get(f"/api/v1/{path}", params={k.rstrip("_"): v for k, v in query.items()})
    assert answer.status_code == 200, answer.text
    return answer.json() if "exports" not in path else answer.content


@pytest.fixture(scope="module")
def fleet(service):
    """In the group `=north`: one smooth, one that brakes once with a driver signed in, and one sparse."""
    smooth, harsh, sparse = (service.register(id=name, group="=north") for name in ("smooth", "harsh", "sparse"))
    service.api.post("/api/v1/drivers", json={"id": "d12", "name": "@Driver Ñ"}).raise_for_status()
    service.sql(
        "INSERT INTO driver_shifts SELECT unit, to_timestamp($1), number FROM devices v, drivers WHERE v.id = 'harsh'",
        MIDNIGHT / 1000,
    )
    send(smooth, traced([36] * 1205, NOON - 4000))
    send(harsh, fixes(BRAKE, NOON))
    send(sparse, fixes([36] * 21, NOON, 30_000))
    eventually(
        lambda: [item["distance_km"] for item in get(service, "quality/ranking", group="=north")["items"]],
        [12, 11.982, 6],
    )
    return service


def test_a_vehicles_quality_has_its_figures_and_what_cost_the_points(fleet):
    assert get(fleet, "devices/harsh/quality", from_=DAY, to=DAY) == {
        "device": "harsh",
        "from": rfc3339(MIDNIGHT),
        "to": rfc3339(MIDNIGHT + DAY_MS),
        "distance_km": 11.982,
        "driving_s": 1200,
        "idle_s": 0,
        "harsh_braking": 1,
        "harsh_acceleration": 0,
        "harsh_braking_per_100km": 8.35,
        "harsh_acceleration_per_100km": 0,
        "over_limit_s": 0,
        "over_limit_km": 0,
        "night_s": 0,
        "night_km": 0,
        "max_speed_kmh": 36,
        "judged_km": 11.982,
        "judged_share": 1,
        "score": 75.0,
        "points_lost": {"harsh_braking": 25.0, "harsh_acceleration": 0, "over_limit": 0, "night": 0, "unjudged": 0},
    }


@pytest.mark.parametrize(
    ("start_s", "end_s", "km", "brakes"),
    [
        (0, 599, 5.99, 0),
        (599, 600, 0.007, 1),
        (600, 1200, 5.985, 0),
        (700, 1000, 3, 0),
        (900, 900, 0, 0),
        (-9, 900, 8.982, 1),
    ],
)
def test_any_span_is_exact(fleet, start_s, end_s, km, brakes):
    found = get(fleet, "devices/harsh/quality", from_=rfc3339(NOON + start_s * 1000), to=rfc3339(NOON + end_s * 1000))
    assert (found["distance_km"], found["harsh_braking"]) == (km, brakes)


def test_no_driving_is_no_score(fleet):
    found = get(fleet, f"devices/{fleet.register().id}/quality", from_="", to="")
    assert (found["distance_km"], found["score"], found["points_lost"], found["max_speed_kmh"]) == (0, None, None, None)


def test_rankings_by_vehicle_driver_and_group_and_a_sparse_tracker_is_not_perfect(fleet):
    def ranked(key, **query):
        return [
            (i["rank"], i[key], i["score"]) for i in fleet.items("/api/v1/quality/ranking", group="=north", **query)
        ]

    best = [(1, "smooth", 100), (2, "harsh", 75), (3, "sparse", 66.7)]
    assert ranked("device") == ranked("device", limit=1) == best
    assert ranked("device", order="worst", limit=2) == best[::-1]
    assert ranked("device", min_km=10, **{"from": rfc3339(NOON - 1), "to": rfc3339(NOON + 30 * MINUTE)}) == best[:2]
    # 18 km with 6 unjudged; and 29.982 km with those and a brake.
    assert ranked("driver", by="driver") == [(1, None, 85.7), (2, "d12", 75)]
    assert ranked("group", by="group") == [(1, "=north", 81.1)]


def test_a_ranking_has_what_was_stored_a_moment_ago(fleet):
    unit = send(fleet.register(group="fresh"), fixes([36] * 21, now_ms() - MINUTE))
    assert [item["distance_km"] for item in get(fleet, "quality/ranking", device=unit.id)["items"]] == [0.2]


def test_a_trend_by_hour_and_by_day(fleet):
    hours = get(fleet, "quality/trend", period="hour", group="=north", from_=DAY, to=DAY)["items"]
    assert [(item["hour"], item["distance_km"]) for item in hours] == [
        (rfc3339(NOON - 60 * MINUTE), 0),
        (rfc3339(NOON), 29.982),
    ]
    days = get(fleet, "quality/trend", driver="d12")["items"]
    assert [(item["day"], item["distance_km"], item["score"]) for item in days] == [(DAY, 11.982, 75)]


def test_a_hotspot_leads_down_to_its_events(fleet):
    [cell] = get(fleet, "quality/hotspots", group="=north")["items"]
    assert (cell["lat"], cell["lon"]) == pytest.approx(place(5997), abs=1e-6)
    assert (cell["events"], cell["harsh_braking"], cell["vehicles"]) == (1, 1, 1)
    west, south, east, north = cell["bbox"]
    for query in ({"bbox": f"{west},{south},{east},{north}"}, {"driver": "d12"}, {"device": "harsh"}):
        events = get(fleet, "quality/events", group="=north", **query)["items"]
        assert [(e["device"], e["driver"], e["time"]) for e in events] == [("harsh", "d12", rfc3339(NOON + 600_000))]
    for query in ({"bbox": f"{east},{south},{east + 1},{north}"}, {"driver": "nobody"}, {"type": "harsh_acceleration"}):
        assert get(fleet, "quality/events", group="=north", **query)["items"] == []


def test_a_thinned_track_keeps_its_ends_its_corner_and_the_extremes_of_speed(fleet):
    points = [(10 * n, 0) for n in range(300)] + [(3000, 10 * n) for n in range(301)]
    drive = route(points, NOON, 1000, [36] * 100 + [44, 47, 44] + [36] * 300 + [29] + [36] * 197)
    unit = send(fleet.register(), drive)
    track = get(fleet, f"devices/{unit.id}/track", from_=DAY, to=DAY, max_points=10)
    assert (track["distance_km"], track["duration_s"], track["mean_speed_kmh"]) == (6, 600, 36)
    assert len(track["points"]) == 10 >= len(track["speeds"])
    assert {rfc3339(NOON + s * 1000) for s in (0, 300, 600)} <= {point["time"] for point in track["points"]}
    assert {(rfc3339(NOON + 101_000), 47), (rfc3339(NOON + 403_000), 29)} <= {(*s.values(),) for s in track["speeds"]}
    assert get(fleet, f"devices/{unit.id}/track")["points"] == []
    smooth = get(fleet, "devices/smooth/track", from_=DAY, to=DAY)
    assert (len(smooth["points"]), len(smooth["speeds"])) == (241, 1205)
    assert [e["type"] for e in get(fleet, "devices/harsh/track", from_=DAY, to=DAY)["events"]] == ["harsh_braking"]


def test_a_backlog_joins_two_trips_and_removes_the_stop_between_them(fleet):
    # Out and back, so that the gap alone shows no driving.
    drive = route([*range(0, 6000, 50), *range(6000, -1, -50)], NOON, speed_kmh=36)
    unit = send(fleet.register(), drive[:41] + drive[200:])

    def story():
        trips, stops = (fleet.items(f"/api/v1/devices/{unit.id}/{what}", limit=1) for what in ("trips", "stops"))
        return [(t["started"], t["duration_s"], t["distance_km"]) for t in trips], [s["duration_s"] for s in stops]

    assert story() == ([(rfc3339(NOON), 200, 2), (rfc3339(NOON + 1_000_000), 200, 2)], [800, None])
    within = {"from": rfc3339(NOON + 300_000), "to": rfc3339(NOON + 400_000)}
    [stop] = fleet.items(f"/api/v1/devices/{unit.id}/stops", **within)
    assert (stop["lat"], stop["lon"]) == pytest.approx(place(2000), abs=1e-7)
    assert fleet.items(f"/api/v1/devices/{unit.id}/trips", **within) == []
    send(unit, drive[41:200])
    assert story() == ([(rfc3339(NOON), 1200, 12)], [None])


def test_an_admin_sets_the_weights_for_the_api_and_sql_alike(fleet):
    def patch(role="admin", **change):
        return fleet.api.patch("/api/v1/quality/settings", json=change, headers=fleet.bearer(role))

    assert patch("operator", night_weight=1).status_code == 403
    for bad in ({"night_weight": -1}, {"night_from": "22:10"}, {"timezone": "UTC"}, {"night_weight": "NaN"}):
        answer = patch(**bad)
        assert (answer.status_code, answer.json()["detail"].split(":")[0]) == (422, *bad)
    try:
        assert patch(night_from="12:15", night_until="13:00", night_weight=1).json()["night_from"] == "12:15"
        found = get(fleet, "devices/smooth/quality")
        assert (found["night_s"], found["night_km"], found["score"]) == (300, 3, 80)
        eventually(lambda: fleet.sql("SELECT night_s, score FROM vehicle_days WHERE device = 'smooth'"), [(300, 80)])
    finally:
        patch(night_from="22:00", night_until="06:00", night_weight=0.05)
        eventually(lambda: fleet.sql("SELECT recut_after FROM quality_state"), [(None,)])


@pytest.mark.parametrize(
    ("path", "status", "detail"),
    [
        ("devices/nobody/quality", 404, "no device"),
        ("devices/harsh/quality?from=yesterday", 422, "from: expected a day"),
        ("devices/harsh/quality?from=20260331", 422, "from: expected a day"),
        ("quality/ranking?to=2026", 422, "to: expected a day"),
        ("devices/harsh/quality?to=2026-02-30", 422, "to: expected a day"),
        ("devices/harsh/trips?from=2026-02-03&to=2026-02-01", 422, "from is later than to"),
        ("quality/ranking?cursor=Wy0xXQ", 422, "cursor"),
        ("quality/ranking?group=%00", 422, "group"),
        ("quality/trend?period=hour&from=2020-01-01", 422, "at most 93 days"),
        ("quality/hotspots?bbox=1,2,nan,4", 422, "bbox: expected"),
        ("quality/events?type=crash", 422, "not one of"),
        ("exports/ranking?format=gpx", 422, "ranking can be csv or parquet"),
        ("exports/positions?driver=d12", 422, "by device or by group"),
    ],
)
def test_bad_questions_are_told_why(fleet, path, status, detail):
    answer = fleet.api.get(f"/api/v1/{path}")
    assert (answer.status_code, detail in answer.json()["detail"]) == (status, True), answer.text


def test_the_widest_span_and_an_offset_typed_with_a_plus(fleet):
    widest = {"from": "0001-01-01T00:00:00Z", "to": "9999-12-31T23:59:59Z"}
    assert get(fleet, "devices/smooth/quality", **widest)["distance_km"] == 12
    assert get(fleet, "quality/ranking", group="=north", **widest)["total"] == 3
    assert get(fleet, "devices/smooth/quality", from_="0001-01-01", to="9999-12-31")["distance_km"] == 12
    assert fleet.api.get(f"/api/v1/devices/smooth/quality?from={DAY}T15:10:00+03:00").json()["distance_km"] == 6


def test_a_client_with_no_vehicle_sees_nothing(fleet):
    def ask(path):
        return fleet.api.get(f"/api/v1/{path}", headers=fleet.bearer("client"))

    for what in ("quality", "trips", "stops", "track"):
        assert ask(f"devices/harsh/{what}").status_code == 404
    for what in ("ranking", "ranking?by=driver", "ranking?by=group", "trend", "hotspots", "events?driver=d12"):
        assert ask(f"quality/{what}").json()["items"] == []
    for table in ("positions", "events", "trips", "rollups", "ranking"):
        assert len(ask(f"exports/{table}").text.splitlines()) == 1
        assert ask(f"exports/{table}?device=harsh").status_code == 404


def test_a_client_sees_their_own_vehicle_alone(fleet):
    client = signed_in(fleet, add_user(fleet, "client", vehicles=["sparse"]))
    assert ok(client.get("/devices/sparse/quality"))["distance_km"] == 6
    for path in ("ranking", "ranking?by=group", "ranking?by=driver", "trend"):
        assert [item["distance_km"] for item in ok(client.get(f"/quality/{path}"))["items"]] == [6]
    assert {line.split(",")[0] for line in client.get("/exports/positions").text.splitlines()[1:]} == {"sparse"}


def test_a_driver_sees_nothing_from_before_their_shift(fleet):
    unit = send(fleet.register(), fixes([36] * 20 + [14.4] * 11, NOON) + fixes([36] * 21, NOON + 10 * MINUTE))
    ok(fleet.api.post("/api/v1/drivers", json={"id": "d13"}))
    ok(fleet.api.put(f"/api/v1/devices/{unit.id}/driver", json={"driver": "d13", "since": rfc3339(NOON + 601_000)}))
    driver = signed_in(fleet, add_user(fleet, "driver", driver="d13"))
    track = ok(driver.get(f"/devices/{unit.id}/track", params={"from": DAY}))
    assert (track["distance_km"], len(track["points"]), track["events"]) == (0.19, 20, [])
    for path in ("ranking", "trend"):
        assert [item["distance_km"] for item in ok(driver.get(f"/quality/{path}"))["items"]] == [0.19]
    for path in (f"devices/{unit.id}/trips", "quality/events", "quality/hotspots"):
        assert ok(driver.get(f"/{path}"))["items"] == []
    assert [stop["started"] for stop in ok(driver.get(f"/devices/{unit.id}/stops"))["items"]] == [
        rfc3339(NOON + 620_000)
    ]
    assert len(driver.get("/exports/positions").text.splitlines()) == 21


def exported(service, table, **query):
    return list(csv.DictReader(io.StringIO(get(service, f"exports/{table}", **query).decode("utf-8-sig"))))


def test_csv_keeps_formulas_as_text_and_numbers_as_numbers(fleet):
    [trip] = exported(fleet, "trips", driver="d12")
    assert [trip[name] for name in ("group", "driver_name", "start_lat", "started", "harsh_braking")] == [
        "'=north",
        "'@Driver Ñ",
        "-34.6037",
        rfc3339(NOON),
        "1",
    ]
    assert [row["device"] for row in exported(fleet, "ranking", group="=north")] == ["smooth", "harsh", "sparse"]
    [day] = exported(fleet, "rollups", by="group", group="=north")
    assert (day["day"], day["group"], day["distance_km"]) == (DAY, "'=north", "29.982")


def test_positions_come_whole_over_many_pages_in_every_format(fleet):
    drive = fixes([36] * 2500, NOON)
    drive[7] = drive[7]._replace(lat=None, lon=None)
    unit = send(fleet.register(group="<long>"), drive)
    times = [report.time_ms for report in drive]
    files = {
        form: get(fleet, "exports/positions", group="<long>", format=form) for form in ("geojson", "gpx", "parquet")
    }
    assert [row["time"] for row in exported(fleet, "positions", device=unit.id)] == list(map(rfc3339, times))
    features = json.loads(files["geojson"])["features"]
    assert (len(features), features[0]["geometry"]["coordinates"], features[7]["geometry"]) == (
        2500,
        [-58.3816, -34.6037],
        None,
    )
    assert [(fix.time_ms, fix.speed_kmh) for fix in read_drive(files["gpx"], "out.gpx").fixes] == [
        (time, pytest.approx(36)) for time in times[:7] + times[8:]
    ]
    table = pq.read_table(io.BytesIO(files["parquet"]))
    assert table["time"].to_pylist() == [
        datetime.fromtimestamp(NOON / 1000, UTC) + timedelta(0, s) for s in range(2500)
    ]
    assert table["lat"].null_count == 1


def test_the_other_tables_in_their_other_formats(fleet):
    def file(table, form, **query):
        return get(fleet, f"exports/{table}", format=form, device="harsh", **query)

    [line] = json.loads(file("trips", "geojson"))["features"]
    assert line["geometry"]["coordinates"][1] == pytest.approx(place(11_982)[::-1], abs=1e-7)
    [point] = json.loads(file("events", "geojson"))["features"]
    assert (point["properties"]["peak_kmh_per_s"], point["properties"]["driver"]) == (-21.6, "d12")
    assert file("events", "gpx").count(b"<name>harsh</name><type>harsh_braking</type></wpt>") == 1
    for table, column, values in [
        ("events", "type", ["harsh_braking"]),
        ("trips", "distance_km", [11.982]),
        ("rollups", "day", [datetime.fromisoformat(DAY).date()]),
        ("ranking", "score", [75]),
    ]:
        assert pq.read_table(io.BytesIO(file(table, "parquet")))[column].to_pylist() == values
        assert pq.read_table(io.BytesIO(file(table, "parquet", to="2020-01-01")))[column].to_pylist() == []
    assert json.loads(file("events", "geojson", to="2020-01-01"))["features"] == []


def test_the_report_command_prints_and_writes_what_the_api_has(fleet, tmp_path):
    lines = [line.split("\t") for line in run_on(fleet, "report", "--group", "=north").stdout.splitlines()]
    assert [(line[1], line[3], line[-1]) for line in lines] == [
        ("device", "score", "points_lost"),
        ("smooth", "100.0", ""),
        ("harsh", "75.0", "harsh braking 25"),
        ("sparse", "66.7", "unjudged 33.3"),
    ]
    [day] = json.loads(run_on(fleet, "report", "rollups", "--by", "driver", "--driver", "d12", "--json").stdout)
    assert (day["day"], day["driver"], day["score"]) == (DAY, "d12", 75)
    file = tmp_path / "trips.GeoJSON"
    assert run_on(fleet, "report", "trips", "--device", "harsh", "-o", file).returncode == 0
    refused = run_on(fleet, "report", "trips", "--format", "gpx", "-o", file)
    assert (refused.returncode, "not gpx" in refused.stderr, list(tmp_path.iterdir())) == (2, True, [file])
    assert file.read_bytes() == get(fleet, "exports/trips", device="harsh", format="geojson")


def test_a_report_says_so_when_its_days_are_not_of_the_zone_that_is_set(fleet):
    notes = [run_on(fleet, "report", "--device", "smooth", timezone=zone).stderr for zone in ("UTC", "Asia/Kolkata")]
    assert notes == ["", "Note: days follow UTC until the service is started with RASTRO_TIMEZONE=Asia/Kolkata.\n"]


def test_the_read_only_role_reads_no_secret_writes_nothing_and_can_get_a_new_password(fleet):
    url = run_on(fleet, "sql-url").stdout.strip()
    assert sql(url, "SELECT distance_km FROM vehicle_days WHERE device = 'smooth'") == [(12,)]
    assert sql(url, "SHOW jit") == [("off",)]
    for table in ("users", "driver_pins", "alarm_routes", "service", "devices", "drivers", "report_rows"):
        with pytest.raises(asyncpg.InsufficientPrivilegeError):
            sql(url, f"SELECT * FROM {table}")
    for change in ("DELETE FROM zones", "UPDATE quality_settings SET night_weight = 9", "CREATE TABLE mine ()"):
        with pytest.raises(asyncpg.InsufficientPrivilegeError):
            sql(f"{url}?default_transaction_read_only=off", change)
    assert sql(
        run_on(fleet, "sql-url", "--new-password").stdout.strip(), "SELECT name FROM drivers WHERE id = 'd12'"
    ) == [("@Driver Ñ",)]
    with pytest.raises(asyncpg.InvalidPasswordError):
        sql(url, "SELECT 1")
