"""Signing in and out, languages and roles."""

from playwright.sync_api import expect

from tests.browser.fleet import PHONE, alarm, catch_up, fact, go, listen, made, press, toasted, vehicle

PASSWORD = "seven lamps by the river"


def type_in(page, name, password):
    page.get_by_label("User").fill(name)
    page.get_by_label("Password").fill(password)
    page.keyboard.press("Enter")


def test_a_password_signs_in_to_the_page_that_was_asked_for_and_signing_out_ends_it(service, visit):
    made(service, "/users", name="desk 1", role="operator", password=PASSWORD)
    page = visit(f"{service.running['http']}/#/tasks")
    type_in(page, "desk 1", "another thing entirely")
    expect(page.locator(".notice.bad")).to_have_text("The name or the password is wrong.")
    type_in(page, "desk 1", PASSWORD)
    expect(page.get_by_role("heading", level=1)).to_have_text("Tasks")
    page.reload()
    page.get_by_role("link", name="My account").click()
    press(page, "Sign out")
    expect(page.get_by_role("button", name="Sign in")).to_be_visible()
    assert page.request.get(f"{service.running['http']}/api/v1/session").status == 401


def test_a_link_works_once_leaves_the_address_and_lets_a_password_be_set(service, visit):
    user = made(service, "/users", name="desk 2", role="analyst")
    link = made(service, f"/users/{user['id']}/link")
    page = visit(link["url"])
    page.get_by_role("link", name="My account").click()
    assert link["code"] not in page.url
    page.get_by_label("New password").fill(PASSWORD)
    page.get_by_label("Once more").fill(PASSWORD)
    press(page, "Set password")
    toasted(page, "The password is set.")

    other = visit(link["url"])
    expect(other.locator(".notice.warn")).to_have_text("That link is wrong, used or expired. Ask for a new one.")
    type_in(other, "desk 2", PASSWORD)
    expect(other.locator(".who")).to_have_text("desk 2")

    listen(other)
    assert service.api.patch(f"/api/v1/users/{user['id']}", json={"disabled": True}).status_code == 200
    catch_up(other)
    expect(other.locator(".notice.warn")).to_have_text("Your session has ended. Sign in again.")
    assert other.evaluate("window.sounded") == 1


def test_the_language_is_the_browsers_until_it_is_switched(sign_in):
    page = sign_in("operator", options={"locale": "es-AR"})
    expect(page.locator(".bar nav a")).to_have_text(["Mapa", "Alarmas", "Despacho", "Tareas", "Calidad", "Gestión"])
    press(page, "English")
    expect(page.locator("html")).to_have_attribute("lang", "en")
    page.reload()
    expect(page.locator(".bar nav a")).to_have_text(["Map", "Alarms", "Dispatch", "Tasks", "Quality", "Admin"])


def test_a_client_sees_only_their_own_vehicles_and_alarms_and_nothing_to_change(service, sign_in):
    own, other = vehicle(service, "own-1", 10.0, 10.0), vehicle(service, "other-1", 10.001, 10.001)
    page = sign_in("client", vehicles=["own-1"])
    expect(page.locator(".bar nav a")).to_have_text(["Map", "Alarms", "Tasks", "Quality"])
    expect(page.locator(".panel .item strong")).to_have_text(["own-1"])
    expect(page.locator(".pin.vehicle")).to_have_text(["own-1"])
    page.get_by_label("Search").fill("other")
    expect(page.locator(".panel .empty")).to_have_text("Nothing found.")

    alarm(other, "panic")
    alarm(own, "case_opened")
    expect(page.locator(".banner.urgent strong")).to_have_text("Tracker's case opened · own-1")
    expect(page.locator(".bar .count")).to_have_text("1")
    page.get_by_role("link", name="View", exact=True).click()
    expect(fact(page, "Vehicle")).to_have_text("own-1")
    expect(page.locator(".detail h2")).to_have_text(["Tracker's case opened", "Position", "History"])
    expect(page.get_by_role("button", name="Acknowledge")).to_have_count(0)

    go(page, "vehicle/other-1")
    expect(page.locator("main .notice")).to_have_text('Not found. (no device has the id "other-1")')
    go(page, "vehicle/own-1")
    expect(page.locator("main h2")).to_have_text(["Track", "Harsh events", "Trips"])
    expect(page.get_by_role("button", name="Edit")).to_have_count(0)
    go(page, "admin/users")
    expect(page.locator(".bar nav [aria-current]")).to_have_text("Map")


def test_every_page_of_every_role_opens_on_a_phone_with_no_refusal_and_fits(service, sign_in):
    vehicle(service, "anyones-1", 11.0, 11.0, name="A vehicle with a long name " + "x" * 60)
    made(service, "/drivers", id="1100")
    more = {"client": {"vehicles": ["anyones-1"]}, "driver": {"driver": "1100"}}
    opened, refused = {}, []
    for role in ("admin", "operator", "analyst", "client", "driver"):
        page = sign_in(role, options=PHONE | {"locale": "es-AR"}, **more.get(role, {}))
        page.on("response", lambda answer: answer.status not in (200, 304, 404) and refused.append(answer.url))
        waiting = ["#/account", *(["#/vehicle/anyones-1"] if role != "driver" else [])]
        opened[role] = []
        while waiting:
            opened[role].append(route := waiting.pop())
            page.evaluate("route => { document.querySelector('.view').remove(); location.hash = route + '?_' }", route)
            expect(page.locator(".view :is(h1, h2)").last).to_be_attached()
            expect(page.get_by_text("Cargando…")).to_have_count(0)
            expect(page.locator(".notice.bad:visible")).to_have_count(0)
            assert page.locator("main").evaluate("main => main.scrollWidth - main.clientWidth") == 0, route
            links = page.locator("nav a").evaluate_all("links => links.map(link => link.hash)")
            waiting += [link for link in links if link not in opened[role] + waiting]
        assert page.evaluate("window.toasts") == []
        page.context.close()
    assert refused == []
    assert sorted(opened["driver"]) == ["#/account", "#/tasks"]
    assert set(opened["operator"]) - set(opened["analyst"]) >= {"#/dispatch", "#/admin/zones", "#/admin/drivers"}
    assert set(opened["admin"]) - set(opened["operator"]) == {
        f"#/admin/{tab}" for tab in ("devices", "firmware", "users", "access", "audit")
    }
