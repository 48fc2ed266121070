"""What the browser tests put into the service, and how they find their way round a page."""

import io

from PIL import Image

from schemas.times import now_ms, rfc3339
from tests.services import eventually

TIMEZONE = "America/Argentina/Buenos_Aires"
PATIENCE_MS = 45_000
PHONE = {"viewport": {"width": 390, "height": 800}}
# A degree of latitude.
DEGREE_M = 111_195
# Counts the sounds that are playing and that were ever started, and leaves them as they are.
LISTEN = """() => {
    window.sounding = window.sounded = 0;
    const start = AudioBufferSourceNode.prototype.start;
    AudioBufferSourceNode.prototype.start = function () {
        window.sounding += 1;
        window.sounded += 1;
        this.addEventListener("ended", () => (window.sounding -= 1));
        start.call(this);
    };
}"""


def made(service, route, **fields):
    answer = service.api.post(f"/api/v1{route}", json=fields or None)
    assert answer.status_code in (200, 201), answer.text
    return answer.json()


def report(unit, lat, lon, ago_s=0, **more):
    answer = unit.post(positions=[{"time": rfc3339(now_ms() - ago_s * 1000), "lat": lat, "lon": lon, **more}])
    assert answer.status_code == 200, answer.text
    return answer.json()


def vehicle(service, id, lat, lon, fix=None, **details):
    unit = service.register(id=id, **details)
    report(unit, lat, lon, **fix or {})
    return unit


def alarm(unit, kind, **more):
    answer = unit.post(alarms=[{"time": rfc3339(now_ms()), "kind": kind, **more}])
    assert answer.status_code == 200, answer.text


def drive_north(unit, lat, lon, start_ms, kmh):
    """`kmh` has a speed for each second, and the fixes, five seconds apart, agree with it."""
    positions, metres = [], 0.0
    for second, speed in enumerate(kmh):
        metres += (speed + kmh[second - 1]) / 7.2 if second else 0
        if second % 5 == 0:
            place = {"lat": lat + metres / DEGREE_M, "lon": lon, "speed_kmh": speed}
            trace = kmh[max(second - 5, 0) : second + 1]
            positions.append({"time": rfc3339(start_ms + second * 1000), **place, "trace_kmh": trace})
    assert unit.post(positions=positions).status_code == 200


def picture():
    saved = io.BytesIO()
    Image.new("RGB", (256, 192), "teal").save(saved, "PNG")
    return saved.getvalue()


def go(page, route):
    page.evaluate("route => { location.hash = `#/${route}` }", route)


def catch_up(page):
    """As when its tab comes to the front: what refreshes every few seconds does so now."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def press(where, name):
    where.get_by_role("button", name=name, exact=True).click()


def fact(where, label):
    return where.locator(f"dt:text-is('{label}') + dd")


def row_of(page, text):
    return page.locator("tbody tr", has_text=text)


def listen(page):
    page.evaluate(LISTEN)


def sounds(page, count):
    eventually(lambda: page.evaluate("window.sounding"), count)


def toasted(page, start):
    eventually(lambda: any(text.startswith(start) for text in page.evaluate("window.toasts")), True)


def submit(page, button="Save", **typed):
    """Fills in the open dialog by its fields' names, and sends it."""
    dialog = page.locator("dialog[open]")
    for name, value in typed.items():
        control = dialog.locator(f"[name={name}]")
        if control.evaluate("control => control.tagName") == "SELECT":
            control.select_option(value)
        else:
            control.fill(value)
    press(dialog, button)
