"""Handling alarms, and dispatch."""

import json
import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from playwright.sync_api import expect

from tests.browser.fleet import (
    DEGREE_M,
    PHONE,
    TIMEZONE,
    alarm,
    catch_up,
    fact,
    go,
    listen,
    made,
    press,
    report,
    sounds,
    submit,
    toasted,
    vehicle,
)
from tests.endpoints import Endpoint


def test_a_panic_shows_and_sounds_in_every_tab_and_is_answered_and_closed(service, sign_in):
    unit = vehicle(service, "taxi-1", 30.0, 30.0, plate="AA001AA", group="taxis")
    with Endpoint() as hook:
        made(service, "/alarm-routes", url=hook.url, name="Night desk", groups=["taxis"])
        page = sign_in("operator", "tasks", name="desk 3")
        listen(page)
        page.get_by_label("Search").click()
        on_map = page.context.new_page()
        on_map.goto(f"{service.running['http']}/#/map?at=30.2,30.2,14")
        expect(on_map.locator(".panel h3")).to_contain_text("None in view")

        alarm(unit, "network_regained")
        alarm(unit, "panic", lat=30.0, lon=30.0)
        expect(page.locator(".banner.urgent strong")).to_have_text("Panic button · taxi-1 · AA001AA")
        expect(on_map.locator(".beacon.level-1")).to_be_in_viewport()
        on_map.close()
        sounds(page, 1)

        page.get_by_role("link", name="View", exact=True).click()
        rows = page.locator(".panel .item strong")
        expect(rows).to_have_text(["Panic button", "Network regained"])
        press(page, "Level 3")
        expect(rows).to_have_text(["Network regained"])
        page.get_by_label("Note").fill("Phoned the driver")
        expect(page.locator(".card", has_text="Deliveries").locator("li")).to_have_text(
            re.compile("Night desk.*Delivered")
        )
    alarm(unit, "panic")
    expect(fact(page, "Repeats")).to_contain_text("2 times")
    press(page, "Acknowledge")
    expect(page.locator(".card", has_text="History")).to_contain_text("Acknowledged · desk 3Phoned the driver")
    expect(page.locator(".banner.urgent")).to_be_hidden()
    sounds(page, 0)
    press(page, "Close alarm")
    expect(page.get_by_label("Note")).to_be_hidden()
    [closed] = service.items("/api/v1/alarms", device="taxi-1", state="closed")
    assert (closed["kind"], closed["closed_by"]) == ("panic", "desk 3")

    alarm(unit, "rollover")
    sounds(page, 1)
    press(page, "Silence")
    sounds(page, 0)
    alarm(unit, "removed")
    sounds(page, 1)


def test_e911_asks_for_what_is_missing_copies_the_text_and_counts_down_to_cancel(service, sign_in):
    known = {"plate": "AB 123 CD", "make": "Fiat", "model": "Cronos", "year": 2021, "vehicle_type": "auto"}
    unit = vehicle(service, "car-1", -31.5, -61.5, owner="Client 3", **known)
    made(service, "/drivers", id="3100", name="Driver 31")
    service.api.put("/api/v1/devices/car-1/driver", json={"driver": "3100"})
    alarm(unit, "panic")
    page = sign_in("operator", options={"permissions": ["clipboard-read", "clipboard-write"]})
    page.get_by_role("link", name="View", exact=True).click()
    expect(fact(page, "Driver")).to_have_text("Driver 31")
    press(page, "Declare to the police…")
    submit(page, "Declare", aboard="true", operator_phone="12", color="Rojo")
    expect(page.locator("dialog .notice.bad")).to_contain_text('Operator\'s phone: "12" is not a phone number')
    submit(page, "Declare", operator_phone="11 5555-0100")
    expect(page.locator(".detail .notice.warn")).to_contain_text("No position is sent to the police")

    cancel = page.get_by_role("button", name=re.compile(r"Cancel, \d+ s left"))
    expect(page.get_by_role("button", name=cancel.inner_text())).to_have_count(0)
    press(page, "Copy")
    toasted(page, "Copied")
    assert json.loads(page.evaluate("navigator.clipboard.readText()")) == {
        "anio": 2021,
        "color": "Rojo",
        "id": "AB123CD",
        "latitud": -31.5,
        "longitud": -61.5,
        "marca": "Fiat",
        "modelo": "Cronos",
        "observacion": "a Bordo: SI | Conductor: Driver 31, Titular: Client 3",
        "tipo": "auto",
    }
    cancel.click()
    press(page, "Declare to the police…")
    submit(page, "Declare", aboard="false")
    page.get_by_label("Case code").fill("CP-77")
    press(page, "Save")
    toasted(page, "Saved")
    catch_up(page)
    expect(page.locator(".steps p", has_text="CP-77")).to_be_visible()
    press(page, "End the case")
    submit(page, "End the case")
    expect(page.get_by_role("button", name="Declare to the police…")).to_be_visible()
    cases = service.items("/api/v1/e911", device="car-1")
    assert [(case["state"], case["case_code"]) for case in cases] == [("cancelled", None), ("closed", "CP-77")]


def confirm_commands(unit, lat, lon):
    """As the unit: the texts that it was sent."""
    commands = report(unit, lat, lon)["commands"]
    assert unit.post(results=[{"id": command["id"], "result": "done"} for command in commands]).status_code == 200
    return [command["text"] for command in commands]


def test_the_nearest_vehicle_is_sent_to_a_place_and_its_driver_takes_the_task_through(service, sign_in):
    made(service, "/places", name="Clínica del Ñire", address="Güemes 450", lat=-33.0, lon=33.0)
    metres = {"amb-far": 2500, "amb-near": 300, "amb-mid": 900, "amb-in-trouble": 100}
    units = {id: vehicle(service, id, -33.0 + own / DEGREE_M, 33.0, group="amb") for id, own in metres.items()}
    alarm(units["amb-in-trouble"], "crash")
    made(service, "/drivers", id="3300", name="Driver 33")
    service.api.put("/api/v1/devices/amb-mid/driver", json={"driver": "3300"})
    page = sign_in("operator", "dispatch")
    page.get_by_text("Only some vehicles").click()
    page.get_by_label("Group").fill("amb")
    page.get_by_role("combobox", name="Destination").fill("guemes nire")
    page.keyboard.press("Enter")
    offered = page.locator(".panel li:has(.flag) strong")
    expect(offered).to_have_text(["amb-near", "300 m", "amb-mid", "900 m", "amb-far", "2.5 km"])
    expect(page.locator(".panel li", has_text="amb-in-trouble").locator(".tag")).to_have_text("In an alarm")
    for chosen in ("amb-far", "amb-mid"):
        page.get_by_role("combobox", name="Vehicles").fill(chosen)
        page.get_by_role("option", name=chosen).click()
    expect(offered).to_have_text(["amb-mid", "900 m", "amb-far", "2.5 km"])

    press(page, "Send amb-mid")
    submit(page, "Send", type="Transfer", description="Door 2")
    expect(page.locator(".panel li.item", has_text="amb-mid").locator(".tag")).to_have_text("Busy")
    [task] = service.items("/api/v1/tasks", device="amb-mid")
    under_way = page.locator(".panel a.item", has_text="amb-mid").locator(".tag")
    expect(under_way).to_have_text(["Assigned", "Waiting"])
    told = confirm_commands(units["amb-mid"], -33.0 + 900 / DEGREE_M, 33.0)
    assert told == [f"#{task['id']} Transfer - Clínica del Ñire, Güemes 450 - Door 2"]

    phone = sign_in("driver", options=PHONE, driver="3300")
    listen(phone)
    expect(fact(phone, "Destination")).to_contain_text("Clínica del Ñire")
    press(phone, "Accept")
    catch_up(page)
    expect(under_way).to_have_text(["Accepted", "Confirmed"])
    press(phone, "I have arrived")
    press(phone, "Finished")
    expect(phone.get_by_text("You have no task now.")).to_be_visible()
    made(service, "/tasks", type="Return", device="amb-mid")
    catch_up(phone)
    expect(phone.get_by_role("button", name="Accept")).to_be_visible()
    assert phone.evaluate("window.sounded") == 1

    page.locator(".map").click(position={"x": 40, "y": 40})
    expect(page.locator(".panel .notice")).to_have_text(re.compile(r"^-32\.9\d{4}, 32\.9\d{4}$"))


def test_tasks_are_made_found_by_date_edited_and_deleted_and_a_message_is_confirmed(service, sign_in):
    unit = vehicle(service, "moto-1", 34.0, 34.0)
    page = sign_in("operator", "tasks?q=parcel")
    press(page, "New task")
    page.get_by_role("combobox", name="Destination").fill("34.01, 34.02")
    page.get_by_role("option", name="34.01000").click()
    submit(page, type="Parcel")
    row = page.locator("tbody tr")
    expect(row).to_contain_text("34.01000, 34.02000")
    expect(row.locator(".tag")).to_have_text(["Pending"])

    [task] = service.items("/api/v1/tasks", q="parcel")
    day = datetime.fromisoformat(task["created_at"]).astimezone(ZoneInfo(TIMEZONE)).date()
    page.get_by_label("To", exact=True).fill(str(day - timedelta(1)))
    expect(page.get_by_text("No tasks found.")).to_be_visible()
    page.get_by_label("To", exact=True).fill(str(day))
    press(row, "Edit")
    page.get_by_role("combobox", name="Vehicle").fill("moto-1")
    page.get_by_role("option", name="moto-1").click()
    submit(page, description="Fragile")
    expect(row.locator(".tag")).to_have_text(["Assigned", "Waiting"])
    expect(row).to_contain_text("Fragile34.01000, 34.02000moto-1")
    press(row, "Delete")
    submit(page, "Delete")
    expect(page.get_by_text("No tasks found.")).to_be_visible()

    # More than a page of older ones.
    for _ in range(105):
        service.api.delete(f"/api/v1/commands/{made(service, '/devices/moto-1/commands', kind='report_now')['id']}")
    go(page, "map?vehicle=moto-1")
    page.get_by_label("Message to the driver").fill("Volvé a la base")
    press(page, "Send")
    sent = page.locator(".panel li", has_text="Volvé a la base").locator(".tag")
    expect(sent).to_have_text("Waiting")
    assert confirm_commands(unit, 34.0, 34.0) == [f"#{task['id']} cancelled", "Volvé a la base"]
    catch_up(page)
    expect(sent).to_have_text("Confirmed")
