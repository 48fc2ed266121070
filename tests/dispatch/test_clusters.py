import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from console.dispatch.clusters import cluster
from console.dispatch.positions import Positions
from console.dispatch.viewport import Grid, Viewport
from storage.live import FIX


def fixes(units, lat, lon, time=1):
    made = np.zeros(len(units), FIX)
    made["unit"], made["time"] = units, time
    made["lat"], made["lon"] = np.rint(np.multiply(lat, 1e7)), np.rint(np.multiply(lon, 1e7))
    return made


def fleet(lat, lon):
    units = range(len(lat))
    return Positions().with_fixes(fixes(units, lat, lon)).with_service(dict.fromkeys(units, True))


def seen(positions, bbox, zoom):
    return cluster(positions, positions.located(), Grid(Viewport.parse(bbox), zoom))


RNG = np.random.default_rng(1)
WORLD = fleet(RNG.uniform(-90, 90, 20_000), RNG.uniform(-180, 180, 20_000))


@pytest.mark.parametrize("bbox", ["170,-5,190,5", "-190,-5,-170,5", "170,-5,-170,5", "890,-5,910,5"])
def test_a_viewport_across_180_degrees_has_both_sides_and_no_cluster_on_the_far_side_of_the_world(bbox):
    found = seen(fleet([1] * 6, [179.8, 180, -179.9, -179.7, 0, -171]), bbox, 5)
    assert [(c["count"], c["lon"], c["bounds"]) for c in found.clusters] == [
        (2, 179.9, [179.8, 1, 180, 1]),
        (2, -179.8, [-179.9, 1, -179.7, 1]),
    ]
    assert (found.singles.tolist(), found.total) == ([5], 5)


@pytest.mark.parametrize("zoom", [0, 3, 24, None])
@pytest.mark.parametrize("bbox", ["-900,-90,900,90", "-180,-90,180,90", "0.5,-90,360.4,90"])
def test_a_viewport_as_wide_as_the_world_counts_each_vehicle_once_in_a_bounded_answer(bbox, zoom):
    found = seen(WORLD, bbox, zoom)
    assert len(found.singles) + sum(c["count"] for c in found.clusters) == 20_000
    assert len(found.singles) + len(found.clusters) <= 2500


@given(st.floats(-500, 500), st.floats(-90, 60), st.floats(0, 60), st.floats(0, 30), st.integers(0, 4))
def test_panning_changes_no_cluster_and_loses_no_vehicle_in_view(west, south, width, height, zoom):
    here, there = (seen(WORLD, f"{w},{south},{w + width},{south + height}", zoom) for w in (west, west + width / 3))
    before = {c["key"]: c for c in here.clusters}
    assert all(before.get(c["key"], c) == c for c in there.clusters)
    inside = ((WORLD.lon - west) % 360 < width) & (WORLD.lat > south) & (WORLD.lat < south + height)
    inside[here.singles] = False
    for left, bottom, right, top in (c["bounds"] for c in here.clusters):
        inside &= ~((WORLD.lon >= left) & (WORLD.lon <= right) & (WORLD.lat >= bottom) & (WORLD.lat <= top))
    assert not inside.any()


def test_the_newest_500_level_1_alarms_stand_alone_and_a_cluster_tells_of_the_rest():
    positions = fleet([1] * 700, [1] * 700)
    levels = np.array([1] * 600 + [2] * 100, np.int8)
    found = seen(positions._replace(alarm_level=levels, alarm_id=np.arange(700)), "0,0,2,2", 8)
    assert found.singles.tolist() == list(range(100, 600))
    assert [(c["count"], c["alarm_level"]) for c in found.clusters] == [(200, 1)]


def test_at_street_level_a_few_together_are_drawn_singly_and_a_depot_is_not():
    positions = fleet([1] * 51, [1] * 25 + [1.002] * 26)
    close, far = (seen(positions, "0.999,0.999,1.003,1.001", zoom) for zoom in (17, 16.9))
    assert (len(close.singles), [c["count"] for c in close.clusters]) == (25, [26])
    assert (len(far.singles), [c["count"] for c in far.clusters]) == (0, [25, 26])


def test_the_newest_fix_stands_and_of_one_instant_the_last_and_earlier_columns_do_not_change():
    first = Positions().with_fixes(fixes([1, 1, 2], [10, 11, 20], 0, [5, 4, 5]))
    second = first.with_fixes(fixes([2, 1, 2], [21, 12, 22], 0, [5, 3, 5]))
    assert (first.lat.tolist(), second.lat.tolist()) == ([0, 10, 20], [0, 10, 22])
