"""Slips of the hand, slow answers, and things that happen while someone is busy with another."""

import re

from playwright.sync_api import expect

from tests.browser.fleet import DEGREE_M, alarm, fact, go, listen, made, press, row_of, sounds, submit, vehicle


def held(page, pattern):
    """Such requests wait in the list that this gives."""
    waiting = []
    page.route(pattern, lambda route: waiting.append(route))
    return waiting


def test_a_panic_can_be_silenced_and_viewed_over_a_dialog_which_keeps_what_was_typed(service, sign_in):
    unit = vehicle(service, "cab-50", 50.0, 50.0)
    page = sign_in("operator", "tasks")
    listen(page)
    press(page, "New task")
    page.get_by_label("Description").fill("half typed")
    alarm(unit, "panic")
    sounds(page, 1)
    press(page, "Silence")
    sounds(page, 0)
    with page.context.expect_page() as opening:
        page.get_by_role("link", name="View", exact=True).click()
    expect(fact(opening.value, "Vehicle")).to_have_text("cab-50")
    opening.value.close()
    expect(page.get_by_label("Description")).to_have_value("half typed")
    expect(page.locator("main")).to_have_js_property("inert", True)
    page.keyboard.press("Escape")
    expect(page.get_by_role("button", name="New task")).to_be_focused()


def test_a_double_click_acknowledges_an_alarm_and_does_not_close_it(service, sign_in):
    alarm(vehicle(service, "cab-51", 51.0, 51.0), "crash", severity=1)
    page = sign_in("operator", "alarms")
    page.locator(".panel .item", has_text="Crash").click()
    closing = held(page, "**/close")
    acknowledge = page.get_by_role("button", name="Acknowledge", exact=True)
    acknowledge.click(position={"x": 10, "y": 10})
    # The second half comes when the page has answered the first.
    expect(acknowledge).to_be_hidden()
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)
    expect(page.locator(".card", has_text="History")).to_contain_text("Acknowledged")
    assert page.get_by_role("button", name="Close alarm").get_attribute("aria-busy") is None
    assert closing == []


def test_an_alarm_opens_after_an_outage_and_its_own_vehicle_is_not_sent_to_help(service, sign_in):
    alarm(vehicle(service, "dented-52", 52.0, 52.0), "crash", severity=1)
    vehicle(service, "tow-52", 52.0 + 700 / DEGREE_M, 52.0)
    page = sign_in("operator", "alarms")
    page.route(re.compile(r"/alarms/\d+$"), lambda route: route.fulfill(status=503))
    page.locator(".panel .item", has_text="Crash").click()
    expect(page.locator(".detail .notice.bad")).to_contain_text("The service does not answer.")
    page.unroute_all()
    page.get_by_role("link", name="Send a vehicle").click()
    offered = page.locator(".panel li:has(.flag)")
    expect(offered.first.locator("strong")).to_have_text(["tow-52", "700 m"])

    # Those nearest to the place before are not on offer for the next.
    held(page, "**/dispatch/nearest?*")
    page.locator(".map").click(position={"x": 40, "y": 40})
    expect(offered).to_have_count(0)


def test_an_edit_keeps_what_others_changed_meanwhile_and_is_refused_only_if_it_clashes(service, sign_in):
    vehicle(service, "cab-53", 53.0, 53.0)
    task = made(service, "/tasks", type="Errand 53", device="cab-53")
    user = made(service, "/users", name="leaver 53", role="operator")
    page = sign_in("admin", "tasks?q=errand")
    press(page, "Edit")
    expect(page.get_by_label("Description")).to_be_visible()
    made(service, f"/tasks/{task['id']}/state", state="accepted")
    submit(page, description="Side door")
    expect(row_of(page, "Side door").locator(".tag").first).to_have_text("Accepted")
    press(page, "Edit")
    page.get_by_label("Description").fill("Back door")
    service.api.patch(f"/api/v1/tasks/{task['id']}", json={"description": "Front door"})
    submit(page)
    expect(page.locator("dialog .notice.bad")).to_contain_text("has changed since")

    go(page, "admin/users")
    page.get_by_label("Search").fill("leaver")
    expect(page.locator("tbody tr")).to_have_count(1)
    service.api.patch(f"/api/v1/users/{user['id']}", json={"disabled": True})
    press(page, "Edit")
    submit(page, phone="+541155550153")
    expect(row_of(page, "+541155550153").locator(".tag")).to_have_text("Disabled")

    press(page, "Add user")
    page.get_by_label("Role").select_option("client")
    page.get_by_role("combobox", name="Vehicles").fill("cab-53")
    submit(page, name="leaver's client")
    expect(row_of(page, "leaver's client")).to_contain_text("Client · 1 vehicle")


def test_a_token_is_shown_even_if_its_dialog_was_closed_before_the_answer_and_works_until_revoked(service, sign_in):
    page = sign_in("analyst", "account")
    waiting = held(page, "**/api/v1/tokens")
    press(page, "New token")
    submit(page, name="Monthly report", days="2")
    page.keyboard.press("Escape")
    expect(page.locator("dialog")).to_have_count(0)
    while not waiting:
        page.wait_for_timeout(20)
    waiting[0].continue_()
    bearer = {"Authorization": f"Bearer {page.locator('dialog code').inner_text()}"}
    assert service.api.get("/api/v1/session", headers=bearer).json()["role"] == "analyst"
    press(page, "Done")
    press(row_of(page, "Monthly report"), "Revoke")
    submit(page, "Revoke")
    expect(row_of(page, "Monthly report")).to_have_count(0)
    assert service.api.get("/api/v1/session", headers=bearer).status_code == 401
