import numpy as np
import pytest

from processors.zone_grid import Grid


@pytest.mark.parametrize("zones", [1, 7, 300])
def test_no_leg_whose_box_meets_a_zones_is_ruled_out_and_most_others_are(zones):
    rng = np.random.default_rng(zones)
    corners = rng.integers(-5000, 5000, (zones, 2)).astype(float)
    bounds = np.hstack([corners, corners + rng.integers(0, 200, (zones, 2))])
    start = np.vstack([rng.integers(-6000, 6000, (5000, 2)), bounds[:, :2], bounds[:, 2:], [[-1e7, -1e7]]])
    end = start + rng.integers(-100, 100, start.shape)
    end[-1] = 1e7
    low, high = np.minimum(start, end)[:, None], np.maximum(start, end)[:, None]
    meets = ((low <= bounds[:, 2:]) & (high >= bounds[:, :2])).all(axis=2).any(axis=1)
    may = Grid(np.vstack([bounds, [[np.nan] * 4]])).may_touch(start, end)
    assert may[meets].all()
    assert may[~meets].mean() < 0.05


def test_with_no_zones_nothing_is_touched():
    assert not Grid(np.zeros((0, 4))).may_touch(np.array([[-9.0, -9]]), np.array([[9.0, 9]])).any()
