"""The live map, a vehicle's track, and driving quality."""

import re
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

from playwright.sync_api import expect

from schemas.times import now_ms, to_ms
from tests.browser.fleet import alarm, catch_up, drive_north, fact, go, made, picture, press, report, submit, vehicle
from tests.services import eventually

HOSTILE = "<img src=x onerror=alert(1)><i>\"&'?#%"
# Five minutes at 72 km/h are 6 km. Then one hard brake, and five minutes at 36 km/h are 3 km.
ONE_BRAKE = [72] * 301 + [36] * 300


def test_vehicles_are_clustered_until_zoomed_to_show_heading_and_age_and_move(service, sign_in):
    east = vehicle(
        service, "van-east", 20.0001, 20.0001, {"speed_kmh": 40, "heading_deg": 90}, driver="Conductor Ñandú"
    )
    vehicle(service, "van-parked", 20.0011, 20.0011, {"speed_kmh": 0})
    vehicle(service, "van-silent", 20.0021, 20.0001, {"speed_kmh": 50, "ago_s": 3 * 3600})
    page = sign_in("operator", "map?at=20.001,20.001,10")
    expect(page.locator(".cluster")).to_have_text(["3"])
    expect(page.locator(".panel h3")).to_have_text("3 in view")
    expect(page.locator(".panel .item", has_text="van-silent").locator("time")).to_have_text(re.compile(r"^3 h.* ago$"))
    page.locator(".cluster").click()
    expect(page).to_have_url(re.compile(r"%2C13$"))
    go(page, "map?at=20.001,20.001,17")
    expect(page.locator(".pin.vehicle:has(.stopped)")).to_have_text("van-parked")
    expect(page.locator(".pin.vehicle:has(.stale)")).to_have_text("van-silent")
    expect(page.locator(".pin.vehicle .moving path")).to_have_attribute("transform", "rotate(90)")

    page.get_by_label("Search").fill("nandu")
    expect(page.locator(".panel .item strong")).to_have_text(["van-east"])
    page.locator(".panel .item").click()
    expect(fact(page, "Heading")).to_have_text("E (90°)")
    page.get_by_label("Message to the driver").fill("half typed")
    report(east, 20.0005, 20.0009, speed_kmh=55, heading_deg=180)
    expect(fact(page, "Position")).to_have_text("20.00050, 20.00090")
    expect(page.locator(".pin.chosen path")).to_have_attribute("transform", "rotate(180)")
    expect(page.get_by_label("Message to the driver")).to_have_value("half typed")
    alarm(east, "panic")
    expect(page.locator(".banner.urgent")).to_be_visible()
    catch_up(page)
    expect(page.locator(".pin.chosen.alarmed")).to_have_text("van-east")


def test_a_vehicle_shows_its_last_hour_with_figures_events_playback_and_a_photo(service, sign_in):
    unit = service.register(id="truck-1", owner="Client 9")
    made(service, "/drivers", id="2100", name="Driver 21")
    drive_north(unit, 21.0, 21.0, now_ms() - 30 * 60_000, ONE_BRAKE)
    page = sign_in("operator", "vehicle/truck-1")
    for label, value in (("Distance", "9.0 km"), ("Duration", "10 min"), ("Mean speed", "54 km/h")):
        expect(fact(page, label)).to_have_text(value)
    expect(fact(page, "Owner")).to_have_text("Client 9")
    expect(page.locator(".chart circle.harsh_braking")).to_have_count(1)
    expect(page.locator(".map .flag.harsh_braking")).to_have_count(1)

    page.get_by_label("Playback speed").select_option("600")
    press(page, "Play")
    expect(page.locator("output")).to_contain_text("36 km/h")
    expect(page.get_by_role("button", name="Play", exact=True)).to_be_visible()
    replayed, end = (page.locator(own).bounding_box() for own in (".pin.replay", ".pin:has(.flag:text-is('B'))"))
    assert abs(replayed["y"] + replayed["height"] / 2 - end["y"] - end["height"] / 2) <= 1

    press(page, "Driver")
    submit(page, driver="2100")
    expect(fact(page, "Driver")).to_have_text("Driver 21")
    press(page, "Photo")
    page.get_by_label("File").set_input_files({"name": "truck.png", "mimeType": "image/png", "buffer": picture()})
    submit(page)
    expect(page.get_by_role("img", name="Photo")).to_have_js_property("naturalWidth", 256)


def test_quality_leads_from_the_ranking_and_a_hot_spot_to_the_event_in_the_fleets_time(service, sign_in):
    # Noon UTC is 09:00 in Buenos Aires, and 21:00 where the browser is.
    noon = (datetime.now(UTC) - timedelta(days=2)).replace(hour=12, minute=0, second=0, microsecond=0)
    drive_north(service.register(id="rough-1", group="ranked"), 22.0, 22.0, to_ms(noon), ONE_BRAKE)
    drive_north(service.register(id="calm-1", group="ranked"), 22.0, 22.1, to_ms(noon), [72] * 301)
    eventually(lambda: len(service.items("/api/v1/quality/ranking", group="ranked")), 2, 120)
    page = sign_in("admin", "quality?group=ranked")
    ranking = page.locator(".card", has_text="Ranking")
    expect(ranking.locator("tbody a")).to_have_text(["rough-1", "calm-1"])
    # One brake in 9 km is a penalty of 4 * 11.1, and 10,000 / 144.4 is 69.2.
    expect(ranking.locator(".score")).to_have_text(["69.2", "100.0"])
    expect(fact(page, "Distance")).to_have_text("15.0 km")
    expect(page.locator(".chart circle")).to_have_count(1)

    # At half the weight it is 10,000 / 122.2.
    usual = service.api.get("/api/v1/quality/settings").json()
    press(page, "Score settings")
    submit(page, harsh_braking_weight="2")
    expect(ranking.locator(".score")).to_have_text(["81.8", "100.0"])
    assert service.api.get("/api/v1/quality/settings").json() == usual | {"harsh_braking_weight": 2}

    press(page, "Export")
    with page.expect_download() as saving:
        page.locator("dialog li", has_text="Ranking").get_by_text("CSV").click()
    assert re.findall(r"\w+-1", saving.value.path().read_text("utf-8-sig")) == ["calm-1", "rough-1"]
    page.keyboard.press("Escape")

    ranking.get_by_role("link", name="rough-1").click()
    expect(fact(page, "Distance")).to_have_text("9.0 km")
    page.locator(".heat").click()
    expect(page.get_by_text("This spot: 1")).to_be_visible()
    page.get_by_role("link", name="Harsh braking").click()
    expect(page.locator("output")).to_contain_text("09:05:01 · 36 km/h")
    expect(page.get_by_label("From")).to_have_value(f"{noon:%Y-%m-%d}T09:03")
    page.get_by_label("From").fill(f"{noon:%Y-%m-%d}T08:00")
    page.get_by_label("To", exact=True).fill(f"{noon:%Y-%m-%d}T09:05")
    press(page, "Show")
    expect(fact(page, "Distance")).to_have_text("6.0 km")


def test_days_begin_where_the_fleets_clocks_say_also_when_those_change(sign_in):
    script = """async ([zone, text]) => {
        const clock = await import("./console/js/core/clock.js?apart");
        clock.useTimeZone(zone);
        return clock.iso(clock.fromWall(text));
    }"""
    page = sign_in("analyst", "tasks")
    for zone, text, instant in (
        ("Asia/Kolkata", "2025-03-01", "2025-02-28T18:30"),
        ("Europe/Madrid", "2025-03-30T12:00", "2025-03-30T10:00"),
        ("Europe/Madrid", "2025-10-26T02:30", "2025-10-26T00:30"),
        # That day began at 01:00.
        ("America/Santiago", "2024-09-08", "2024-09-08T04:00"),
    ):
        assert page.evaluate(script, [zone, text]) == f"{instant}:00.000Z"


def test_names_stay_text_in_lists_labels_tooltips_and_dialogs(service, sign_in):
    texts = dict.fromkeys(("name", "plate", "owner", "driver", "group", "make"), HOSTILE)
    unit = vehicle(service, HOSTILE, 23.0, 23.0, **texts)
    place = made(service, "/places", name=HOSTILE, address=HOSTILE, category=HOSTILE, lat=23.002, lon=23.002)
    made(service, "/zones", name=HOSTILE, geometry={"type": "Point", "coordinates": [23.0, 23.0]}, radius_m=400)
    task = made(service, "/tasks", type=HOSTILE, device=HOSTILE, destination={"place_id": place["id"]})
    page = sign_in("admin", "map?at=23,23,16", name=HOSTILE)
    markup = page.locator("img[src=x], i")
    expect(page.locator(".pin.zone")).to_have_text(HOSTILE)
    for kind in ("place", "vehicle"):
        expect(page.locator(f".pin.{kind}")).to_have_text(HOSTILE)
        page.locator(f".pin.{kind}").hover()
        expect(page.locator(".leaflet-tooltip").last).to_contain_text(f"{HOSTILE} · {HOSTILE}")
        expect(markup).to_have_count(0)
    alarm(unit, "panic")
    page.locator(".pin.alarm").hover()
    expect(page.locator(".leaflet-tooltip").last).to_have_text(f"Panic button · {HOSTILE}")
    page.locator(".pin.alarm").click()
    fact(page, "Vehicle").get_by_role("link").click()
    expect(fact(page, "Owner")).to_have_text(HOSTILE)
    expect(markup).to_have_count(0)
    for route in (f"tasks?id={task['id']}", f"quality?device={quote(HOSTILE)}", "admin/places", "admin/audit"):
        go(page, route)
        expect(page.locator(".page, dialog").last).to_contain_text(HOSTILE)
        expect(markup).to_have_count(0)
