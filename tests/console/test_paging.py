import contextlib
import json
from types import SimpleNamespace

import pytest

from console import paging, zones
from schemas.zones import ZoneSpec
from storage.zones import StoredZone


def test_a_page_ends_with_the_item_that_fills_it_and_the_next_goes_on_from_there(monkeypatch):
    monkeypatch.setattr(paging, "MAX_PAGE_BYTES", 10)
    rows = ["aaaa", "bbbb", "cccc"]
    first = json.loads(paging.Paging().answer(rows, paging.by_offset(rows, 40), str).body)
    assert first["items"] == ["aaaa", "bbbb"]
    assert paging.Paging(cursor=first["next"]).after(paging.whole(32)) == [42]
    assert paging.Paging().answer(["c" * 11], list, str).body == b'{"items":["ccccccccccc"],"next":null}'
    assert paging.Paging().answer([], list, str).body == b'{"items":[],"next":null}'


@pytest.mark.parametrize(
    ("limit", "page_bytes", "pages", "reads"),
    [
        (1000, 1500, [[1, 2], [3, 4], [5]], 4),
        (3, 10_000, [[1, 2, 3], [4, 5]], 4),
        (5, 10_000, [[1, 2, 3, 4, 5]], 5),
    ],
)
async def test_zones_are_read_only_as_far_as_a_page_has_room(monkeypatch, limit, page_bytes, pages, reads):
    stored = [StoredZone(n, ZoneSpec("z", {}, properties={"note": "x" * 1000})) for n in range(1, 6)]
    read, found, cursor = [], [], None

    async def page(_, after_id, most):
        read.extend(batch := stored[after_id : after_id + most])
        return batch

    monkeypatch.setattr(zones.zones, "page", page)
    monkeypatch.setattr(zones, "ZONES_AT_ONCE", 2)
    monkeypatch.setattr(paging, "MAX_PAGE_BYTES", page_bytes)
    context = SimpleNamespace(database=SimpleNamespace(connection=contextlib.nullcontext))
    for _ in pages:
        answer = json.loads((await zones.list_zones(context, paging.Paging(limit, cursor))).body)
        found.append([zone["id"] for zone in answer["items"]])
        cursor = answer["next"]
        assert len(found) > 1 or len(read) == reads
    assert (found, cursor) == (pages, None)
