"""How the page is served, and what must hold of all its files."""

import json
import re

import httpx
import pytest

from console.page import STATIC, tile_source
from schemas.bodies import AlarmKind
from schemas.tasks import State
from schemas.tokens import Role

TEXTS = {language: json.loads((STATIC / f"lang/{language}.json").read_text("utf-8")) for language in ("en", "es")}
SCRIPTS = "".join(path.read_text("utf-8") for path in sorted(STATIC.rglob("*.js")))


def test_the_page_and_its_files_have_a_strict_policy_and_the_api_docs_do_not(service):
    with httpx.Client(base_url=service.running["http"], trust_env=False, timeout=60) as anyone:
        for path, media_type in (
            ("/", "text/html"),
            ("/console/js/main.js", "text/javascript"),
            ("/console/leaflet/leaflet.js", "text/javascript"),
            ("/console/leaflet/leaflet.css", "text/css"),
        ):
            answer = anyone.get(path)
            assert (answer.status_code, answer.headers["content-type"].split(";")[0]) == (200, media_type)
            assert answer.headers["x-content-type-options"] == "nosniff"
            assert answer.headers["content-security-policy"] == (
                "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
                "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
            )
        docs = anyone.get("/docs")
        assert (docs.status_code, "content-security-policy" in docs.headers) == (200, False)
        assert anyone.get("/api/v1/console").status_code == 401
        assert anyone.get("/console/%2e%2e/page.py").status_code == 404


@pytest.mark.parametrize(
    ("url", "source"),
    [
        ("https://tiles.example.org/{z}/{x}/{y}.png?key=secret", "https://tiles.example.org"),
        ("https://{s}.tile.example.org/{z}/{x}/{y}.png", "https://*.tile.example.org"),
        ("https://maps-{s}.example.org/{z}/{x}/{y}.png", "https://*.example.org"),
        ("http://user:word@10.0.0.5:8080/{z}/{x}/{y}.png", "http://10.0.0.5:8080"),
        ("https://cartografía.example/{z}/{x}/{y}.png", "https://xn--cartografa-s8a.example"),
        ("https://cartografía.example:8443/{z}/{x}/{y}.png", "https://xn--cartografa-s8a.example:8443"),
    ],
)
def test_the_policy_names_only_the_tile_host(url, source):
    assert tile_source(url) == source


def test_both_languages_have_the_same_texts_with_the_same_places():
    places = [{key: set(re.findall(r"\{\w+\}", text)) for key, text in own.items()} for own in TEXTS.values()]
    assert places[0] == places[1]
    assert [key for own in TEXTS.values() for key, text in own.items() if not text.strip()] == []


def test_every_text_that_a_script_names_and_every_state_of_the_server_has_its_words():
    named = set(re.findall(r'\bt\("([^"]+)"', SCRIPTS))
    assert "sign_in.wrong" in named
    named |= {f"kind.{kind.name.lower()}" for kind in AlarmKind}
    named |= {f"task_state.{state}" for state in State} | {f"role.{role}" for role in Role}
    assert named - TEXTS["en"].keys() == set()


def test_no_script_makes_markup_from_a_string():
    assert re.findall(r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|\beval\(", SCRIPTS) == []
