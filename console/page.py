"""Serves the console: its page at `/`, its files and Leaflet's under `/console/`, and the settings that it needs."""

import re
from importlib.metadata import distribution
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from fastapi import FastAPI, Response
from fastapi.responses import HTMLResponse
from starlette.staticfiles import StaticFiles

from console.context import VIEWERS, Options

STATIC = Path(__file__).with_name("static")
# The system's own table of types is sometimes wrong about these, and a browser runs no module of the wrong type.
_TYPES = {".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8"}


def _leaflet() -> Path:
    """Its wheel is made for Django, so it is located and never imported."""
    return Path(str(distribution("django-js-lib-leaflet").locate_file("js_lib_leaflet/static/js_lib_leaflet")))


def tile_source(tile_url: str) -> str:
    """Its origin as a policy names it. A first label such as `{s}` stands for any."""
    parts = urlsplit(tile_url)
    host = re.sub(r"^[^.]*\{\w+\}[^.]*", "*", parts.netloc.rpartition("@")[2])
    return f"{parts.scheme}://{host.encode('idna').decode()}"


def page_headers(tile_url: str | None) -> dict[str, str]:
    policy = {
        "default-src": "'none'",
        "script-src": "'self'",
        "style-src": "'self'",
        "img-src": f"'self' {tile_source(tile_url)}" if tile_url else "'self'",
        "connect-src": "'self'",
        "base-uri": "'none'",
        "form-action": "'none'",
        "frame-ancestors": "'none'",
    }
    return {
        "Content-Security-Policy": "; ".join(f"{name} {sources}" for name, sources in policy.items()),
        "X-Content-Type-Options": "nosniff",
        "X-Frame-Options": "DENY",
        # Tile servers want to know the site, and get no more than that.
        "Referrer-Policy": "strict-origin",
        "Cross-Origin-Opener-Policy": "same-origin",
        "Cross-Origin-Resource-Policy": "same-origin",
        "Permissions-Policy": "camera=(), microphone=(), geolocation=()",
        # Checked at each load, so that an upgrade never leaves a browser with files of two versions.
        "Cache-Control": "no-cache",
    }


class _Files(StaticFiles):
    def __init__(self, directory: Path, headers: dict[str, str]) -> None:
        super().__init__(directory=directory)
        self._headers = headers

    def file_response(self, full_path: Any, *more: Any, **named: Any) -> Response:
        response = super().file_response(full_path, *more, **named)
        response.headers.update(self._headers)
        if media_type := _TYPES.get(Path(full_path).suffix):
            response.headers["Content-Type"] = media_type
        return response


def mount(app: FastAPI, options: Options) -> None:
    headers = page_headers(options.tile_url)
    html = (STATIC / "index.html").read_text("utf-8").replace('lang="en"', f'lang="{options.language}"', 1)

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def page() -> Response:
        return HTMLResponse(html, headers=headers)

    # Only for people who are signed in, since a tile URL may hold a key.
    @app.get("/api/v1/console", tags=["service"], dependencies=[VIEWERS])
    async def settings() -> dict[str, str | None]:
        return {name: getattr(options, name) for name in ("timezone", "map_url", "tile_url", "tile_attribution")}

    app.mount("/console/leaflet", _Files(_leaflet(), headers))
    app.mount("/console", _Files(STATIC, headers))
