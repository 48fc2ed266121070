"""Setting a fleet up from the admin page."""

import csv
import json
import socket

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from playwright.sync_api import expect

from schemas.signing import sign
from tests.browser.fleet import catch_up, go, made, press, report, row_of, submit, vehicle
from tests.endpoints import Endpoint
from tests.services import Unit


def choose_file(page, name, content):
    page.get_by_label("File").first.set_input_files({"name": name, "mimeType": "text/plain", "buffer": content})


def test_a_fleets_file_is_previewed_with_its_errors_and_then_imported_with_keys_that_work(service, sign_in):
    page = sign_in("admin", "admin/devices")
    press(page, "Import CSV")
    rows = "id;patente;vin;grupo\r\n=imp-1;AA111AA;;Logística\r\nimp-2;AA222AA;{};Logística\r\n"
    choose_file(page, "flota.csv", rows.format("8AP1234").encode("cp1252"))
    expect(page.locator("dialog li")).to_contain_text(["Line 3"])
    expect(page.locator("dialog li")).to_contain_text('VIN "8AP1234" has 7 characters, expected 17')
    expect(page.locator("dialog .primary")).to_have_count(0)
    choose_file(page, "flota.csv", rows.format("").encode("cp1252"))
    expect(page.locator("dialog .notice")).to_have_text("New: 2. Registered already: 0. With errors: 0.")
    assert service.items("/api/v1/devices", group="Logística") == []

    press(page, "Import 2 devices")
    with page.expect_download() as saving:
        press(page, "Save the keys")
    keys = list(csv.DictReader(saving.value.path().read_text("utf-8-sig").splitlines()))
    assert [key["id"] for key in keys] == ["'=imp-1", "imp-2"]
    unit = Unit(service, keys[1] | {"epoch": int(keys[1]["epoch"])})
    report(unit, 40.0, 40.0)
    page.keyboard.press("Escape")

    press(row_of(page, "imp-2"), "Revoke")
    submit(page, "Revoke")
    expect(row_of(page, "imp-2").locator(".tag")).to_have_text("Revoked")
    assert unit.post(positions=[]).status_code == 401
    press(row_of(page, "imp-2"), "Reinstate")
    submit(page, "Reinstate")
    unit.answer["token"] = page.locator("dialog code").last.inner_text()
    report(unit, 40.0, 40.0)

    go(page, "admin/vehicles")
    press(row_of(page, "imp-2"), "Edit")
    submit(page, owner="Client 40", plate="")
    expect(row_of(page, "imp-2")).to_contain_text("Client 40")
    stored = service.api.get("/api/v1/devices/imp-2").json()
    assert (stored["owner"], stored["plate"], stored["group"]) == ("Client 40", None, "Logística")


def test_zones_are_imported_drawn_and_changed(service, sign_in):
    page = sign_in("operator", "admin/zones")
    press(page, "Import")
    square = {"type": "Polygon", "coordinates": [[[41, 41], [41.02, 41], [41.02, 41.02], [41, 41.02], [41, 41]]]}
    feature = {"type": "Feature", "properties": {"name": "Yard"}, "geometry": square}
    choose_file(page, "yard.geojson", json.dumps(feature).encode())
    submit(page, "Import")
    expect(page.locator("dialog .notice")).to_have_text("Read: 1. New: 1. Changed: 0.")
    press(page, "Done")
    press(page, "Yard")

    press(page, "Draw zone")
    page.get_by_label("Name").fill("Gate")
    press(page, "Save")
    expect(page.locator(".notice.bad")).to_contain_text("Click the map first")
    box = page.locator(".map").bounding_box()
    for x, y in ((-50, -50), (50, -50), (0, 50), (90, 90)):
        page.mouse.click(box["x"] + box["width"] / 2 + x, box["y"] + box["height"] / 2 + y)
    press(page, "Undo point")
    press(page, "Save")
    press(row_of(page, "Gate"), "Edit")
    page.get_by_label("Speed limit").fill("20")
    press(page, "Save")
    expect(row_of(page, "Gate")).to_contain_text("20 km/h")
    [gate] = [zone for zone in service.items("/api/v1/zones") if zone["name"] == "Gate"]
    [[left, right, tip, _]] = gate["geometry"]["coordinates"]
    assert 41 < left[0] < tip[0] < right[0] < 41.02 and 41 < tip[1] < 41.01 < left[1] == right[1] < 41.02

    press(row_of(page, "Gate"), "Edit")
    page.get_by_label("Shape").select_option("Point")
    page.get_by_label("Radius").fill("150")
    press(page, "Save")
    expect(row_of(page, "Gate")).to_be_visible()
    circle = service.api.get(f"/api/v1/zones/{gate['id']}").json()
    assert (circle["geometry"], circle["radius_m"]) == ({"type": "Point", "coordinates": tip}, 150)

    go(page, "admin/places")
    press(page, "Import")
    choose_file(page, "places.csv", "nombre,lat,lon\nDepósito 41,41.01,41.01\n".encode())
    submit(page, "Import", category="Depot")
    press(page, "Done")
    expect(row_of(page, "Depósito 41")).to_contain_text("Depot")


def test_a_driver_and_a_client_are_added_and_the_clients_link_signs_in(service, sign_in, visit):
    vehicle(service, "hired-1", 42.0, 42.0)
    page = sign_in("admin", "admin/drivers")
    press(page, "Add driver")
    submit(page, id="4200", name="Conductor Ñ 42", licence="D-42", licence_expires="2020-01-31", pin="4242")
    page.get_by_label("Search").fill("n 42")
    expect(page.locator("tbody tr")).to_have_count(1)
    expect(row_of(page, "D-42")).to_contain_text("31 Jan 2020 Expired")
    press(row_of(page, "D-42"), "Edit")
    submit(page, licence_class="B2")
    expect(row_of(page, "D-42 · B2")).to_be_visible()
    assert service.api.get("/api/v1/drivers/4200").json()["has_pin"] is True

    go(page, "admin/users")
    press(page, "Add user")
    page.get_by_label("Role").select_option("client")
    page.get_by_role("combobox", name="Vehicles").fill("hired-1")
    page.get_by_role("option", name="hired-1").click()
    submit(page, name="Client 42")
    client = visit(page.locator("dialog code").inner_text())
    expect(client.locator(".panel .item strong")).to_have_text(["hired-1"])


def test_a_tracker_that_knocks_is_adopted_and_a_traffic_light_is_registered(service, sign_in):
    page = sign_in("admin", "admin/devices")
    with socket.create_connection(("127.0.0.1", service.running["ports"]["teltonika_tcp"])) as tracker:
        tracker.sendall(b"\x00\x0f356307042441013")
        assert tracker.recv(1) == b"\x00"
    catch_up(page)
    press(row_of(page, "356307042441013"), "Adopt")
    submit(page, plate="AA430AA")
    expect(row_of(page, "356307042441013").locator(".tag")).to_have_text("Active")
    adopted = service.api.get("/api/v1/devices/356307042441013").json()
    assert (adopted["protocol"], adopted["plate"]) == ("teltonika", "AA430AA")

    go(page, "vehicle/356307042441013")
    press(page, "Give it priority")
    submit(page, minutes="5")
    expect(page.get_by_text("Lights give way to it until")).to_be_visible()
    go(page, "admin/lights")
    press(page, "Add light")
    with socket.socket(type=socket.SOCK_DGRAM) as light:
        light.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{light.getsockname()[1]}"
        submit(page, name="Corner 43", lat="43", lon="43", address=address)
        expect(row_of(page, "Corner 43")).to_contain_text(f"43.00000, 43.00000{address}")


def test_alarm_routes_rules_and_firmware_roll_outs_are_set_up(service, sign_in):
    service.register(id="pilot-1", group="pilots")
    page = sign_in("admin", "admin/routes")
    press(page, "Add route")
    page.get_by_label("3 · Notice").uncheck()
    page.get_by_label("Roll-over", exact=True).check()
    with Endpoint() as hook:
        submit(page, url=hook.url, name="Pilots' desk", groups="pilots, spare")
        expect(page.locator("dialog code")).to_contain_text("whsec_")
    press(page, "Done")
    [route] = [own for own in service.items("/api/v1/alarm-routes") if own["name"] == "Pilots' desk"]
    assert (route["levels"], route["kinds"], route["groups"]) == ([1, 2], ["rollover"], ["pilots", "spare"])
    press(page, "Add rule")
    submit(page, group="pilots")
    expect(row_of(page, "Device silent · 30 min")).to_contain_text("2 · Warning")

    go(page, "admin/firmware")
    press(page, "Publish image")
    choose_file(page, "image.bin", sign(b"a program", 7, Ed25519PrivateKey.generate()))
    submit(page)
    press(page, "Roll out")
    submit(page, "Roll out", group="pilots")
    expect(row_of(page, "pilots")).to_contain_text("0 of 1")
    assert service.api.get("/api/v1/devices/pilot-1/firmware").json()["offered"] == 7
    press(row_of(page, "pilots"), "Stop")
    submit(page, "Stop")
    expect(row_of(page, "pilots").locator(".tag")).to_have_text("Stopped")


def test_a_vehicle_is_sent_commands_and_the_nearest_place_and_is_given_a_contact(service, sign_in):
    unit = vehicle(service, "van-44", 44.0, 44.0)
    for name, lat in (("Far garage", 44.2), ("Near garage", 44.1)):
        made(service, "/places", name=name, category="Garage", lat=lat, lon=44.0)
    page = sign_in("admin", "vehicle/van-44")
    lines = page.locator(".card", has_text="Messages").locator("li")
    press(page, "Command")
    expect(page.locator("dialog h2")).to_have_text("Command · van-44")
    submit(page, "Send", kind="set_output", output="immobiliser", on="true")
    press(lines.filter(has_text="Immobiliser: On"), "Cancel")
    expect(lines.locator(".tag")).to_have_text(["Cancelled"])
    press(page, "Command")
    submit(page, "Send", kind="set_interval", interval_s="30", for_s="600")
    expect(lines).to_have_count(2)
    press(page, "Nearest place")
    submit(page, "Send", category="Garage")
    expect(lines).to_have_count(3)
    interval, route = report(unit, 44.0, 44.0)["commands"]
    assert (interval["interval_s"], interval["for_s"]) == (30, 600)
    assert (route["text"], route["waypoints"]) == ("Near garage", [{"lat": 44.1, "lon": 44.0}])
    unit.post(results=[{"id": interval["id"], "result": "unsupported"}, {"id": route["id"], "result": "done"}])
    catch_up(page)
    expect(lines.locator(".tag")).to_have_text(["Confirmed", "Not supported", "Cancelled"])

    press(page, "Add")
    with Endpoint() as hook:
        submit(page, url=hook.url, name="Next of kin")
        expect(page.locator("dialog code")).to_contain_text("whsec_")
    press(page, "Done")
    press(row_of(page, "Next of kin"), "Delete")
    submit(page, "Delete")
    expect(row_of(page, "Next of kin")).to_have_count(0)
    assert service.items("/api/v1/devices/van-44/contacts") == []
