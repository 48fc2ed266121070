"""Chromium against one `rastro up`. The page is the same in both modes, so only the embedded one is used."""

import secrets
import shutil

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser.fleet import PATIENCE_MS, TIMEZONE, made
from tests.recordings import missing
from tests.services import Rastro

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
DESKTOP = {"width": 1280, "height": 800}
# A toast goes after some seconds, which a slow machine could miss.
NOTE_TOASTS = """
    window.toasts = [];
    new MutationObserver((changes) => {
        for (const { target, addedNodes } of changes)
            if (target.className === "toasts") toasts.push(...[...addedNodes].map((toast) => toast.textContent));
    }).observe(document, { childList: true, subtree: true });
"""

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    """Tests keep apart by using vehicles and parts of the world of their own."""
    started = Rastro(tmp_path_factory.mktemp("console") / "data", timezone=TIMEZONE).wait_ready()
    made(started, "/users", name="first admin", role="admin")
    yield started
    started.stop()


# For one file at a time, since Playwright keeps an event loop running that no async test could share.
@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        missing("needs chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def visit(browser, service):
    """Opens a page in a browser of its own. An error in a script, a missing text or a breach of the policy fails."""
    contexts, errors = [], []

    def note(message):
        # Refusals by the API are logged too, and tests provoke those.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            errors.append(message.text)

    def open_page(url, cookies=(), **options):
        usual = {"viewport": DESKTOP, "locale": "en-GB", "timezone_id": "Asia/Tokyo", "reduced_motion": "reduce"}
        contexts.append(context := browser.new_context(**usual | options))
        context.set_default_timeout(PATIENCE_MS)
        context.add_init_script(NOTE_TOASTS)
        context.add_cookies(cookies)
        context.on("console", note)
        context.on("weberror", lambda thrown: errors.append(thrown.error.stack))
        page = context.new_page()
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    for alarm in service.items("/api/v1/alarms", state=["open", "acknowledged"]):
        service.api.post(f"/api/v1/alarms/{alarm['id']}/close")
    assert errors == []


@pytest.fixture
def sign_in(visit, service):
    """Opens `route` as a new user of this role."""

    def signed_in(role, route="", options=None, at=service, **fields):
        user = made(at, "/users", **{"name": f"{role} {secrets.token_hex(3)}", "role": role} | fields)
        link = {"link": made(at, f"/users/{user['id']}/link")["code"]}
        base = at.running["http"]
        answer = anyone.post(f"{base}/api/v1/session", json=link)
        anyone.cookies.clear()
        cookies = [{"name": name, "value": value, "url": base} for name, value in answer.cookies.items()]
        page = visit(f"{base}/#/{route}", cookies, **options or {})
        page.wait_for_selector("main .view")
        return page

    with httpx.Client(headers={"X-Requested-With": "rastro"}, trust_env=False, timeout=60) as anyone:
        yield signed_in
