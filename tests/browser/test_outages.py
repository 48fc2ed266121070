"""A tile server that fails, and a connection that comes and goes. These need a service that can be stopped."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from tests.browser.fleet import alarm, go, picture, press, vehicle
from tests.services import Rastro, eventually


class Tiles(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(picture() if self.server.status == 200 else b"")

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def tiles():
    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        server.asked, server.status = [], 503
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def started(tiles, tmp_path_factory):
    """The last of them is the one that runs."""
    url = f"http://127.0.0.1:{tiles.server_port}/{{z}}/{{x}}/{{y}}.png"
    folder = tmp_path_factory.mktemp("outages") / "data"
    services = [Rastro(folder, tile_url=url, tile_attribution="&copy; <i>The survey</i>").wait_ready()]
    yield services
    services[-1].stop()


def test_tiles_come_from_the_settings_and_the_map_works_when_they_fail(sign_in, started, tiles):
    vehicle(started[-1], "bus-2", 0.001, 0.001)
    page = sign_in("analyst", "map?at=0.001,0.001,10", at=started[-1])
    expect(page.get_by_text("The street map cannot be reached")).to_be_visible()
    expect(page.locator(".pin.vehicle")).to_have_text("bus-2")
    tiles.status = 200
    press(page, "Zoom in")
    expect(page.get_by_text("© The survey")).to_be_visible()
    eventually(lambda: "/11/1024/1023.png" in tiles.asked, True)


def test_a_lost_connection_shows_and_an_alarm_raised_meanwhile_is_there_when_it_is_back(sign_in, started):
    own = started[-1]
    unit = vehicle(own, "bus-1", 12.0, 12.0)
    page = sign_in("operator", "tasks", at=own)
    page.get_by_label("Search").fill("half typed")
    own.stop()
    expect(page.locator(".banner.offline")).to_contain_text("No connection since")
    page.context.set_offline(True)
    started.append(Rastro(own.folder, "--http-port", str(own.running["ports"]["http"]), **own.settings))
    unit.service = started[-1].wait_ready()
    alarm(unit, "panic")
    page.context.set_offline(False)
    expect(page.locator(".banner.urgent strong")).to_have_text("Panic button · bus-1")
    expect(page.locator(".banner.offline")).to_be_hidden()
    expect(page.get_by_label("Search")).to_have_value("half typed")

    page.context.set_offline(True)
    go(page, "vehicle/bus-1")
    expect(page.locator("main .notice")).to_contain_text("The service does not answer.")
    page.context.set_offline(False)
    expect(page.get_by_role("heading", level=1)).to_have_text("bus-1")
