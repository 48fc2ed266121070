"""Export writers, with no database."""

import json

from schemas.files.tables_out import GeoJson


def test_a_trip_across_180_degrees_is_not_drawn_round_the_world():
    row = {"start_lat": -16, "start_lon": 179.9, "end_lat": -20, "end_lon": -179.7}
    assert json.loads(GeoJson(dict.fromkeys(row, "number")).page([row]))["geometry"] == {
        "type": "MultiLineString",
        "coordinates": [[[179.9, -16], [180, -17]], [[-180, -17], [-179.7, -20]]],
    }
