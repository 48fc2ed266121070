import json
import math
import subprocess
import sys

import numpy as np
import pytest

from firmware_ref.replay import RecordingError, replay
from tests.recordings import recording

G = 9.80665


def csv_of(axes, hz=100):
    rows = (f"{n / hz:.6f},{x:.5f},{y:.5f},{z:.5f}" for n, (x, y, z) in enumerate(axes))
    return "\n".join(["t_s,ax_g,ay_g,az_g", *rows]).encode()


def steady(seconds, x=0, y=0, z=1, hz=100):
    return np.tile([x, y, z], (round(seconds * hz), 1)).astype(float)


def fitted(axes, pitch=0, roll=0):
    a, b = math.radians(pitch), math.radians(roll)
    about_y = np.array([[math.cos(a), 0, math.sin(a)], [0, 1, 0], [-math.sin(a), 0, math.cos(a)]])
    return axes @ np.array([[1, 0, 0], [0, math.cos(b), -math.sin(b)], [0, math.sin(b), math.cos(b)]]).T @ about_y.T


def found(*parts, hz=100, fields=("type", "level", "severity", "direction"), **mounting):
    return [tuple(a.get(name) for name in fields) for a in replay(csv_of(fitted(np.vstack(parts), **mounting), hz))]


@pytest.mark.parametrize("hz", [100, 200, 1000])
@pytest.mark.parametrize(
    ("m_s2", "severity"),
    [(14.5, 0), (14.8, 1), (21.9, 1), (22.2, 2), (29.3, 2), (29.6, 3), (36.7, 3), (37, 4), (150, 4)],
)
def test_severity_by_the_mean_over_150_ms(m_s2, severity, hz):
    crash = steady(2, hz=hz), steady(0.15, -m_s2 / G, hz=hz), steady(2, hz=hz)
    assert found(*crash, hz=hz) == ([("crash", 2 if severity < 3 else 1, severity, "front")] if severity else [])


@pytest.mark.parametrize("mounting", [{}, {"pitch": 7}, {"pitch": -30, "roll": 20}, {"roll": 45}])
@pytest.mark.parametrize(
    ("x", "y", "side"), [(-1, 0, "front"), (1, 0, "rear"), (0, -1, "left"), (0, 1, "right"), (-0.5, 0.87, "right")]
)
def test_direction_and_severity_hold_however_it_is_mounted(x, y, side, mounting):
    assert found(steady(3), steady(0.15, 2.4 * x, 2.4 * y), steady(2), **mounting) == [("crash", 2, 2, side)]


@pytest.mark.parametrize("mounting", [{}, {"pitch": 35}, {"roll": -30}])
def test_a_pothole_a_kerb_a_slammed_door_and_an_emergency_stop_are_nothing(mounting):
    pothole = steady(0.05, z=-2), steady(0.1, -0.5, z=7), steady(0.1, z=-2)
    assert (
        found(steady(3), *pothole, steady(2), steady(0.01, y=12), steady(2), steady(4, -1.1), steady(2), **mounting)
        == []
    )


def test_one_impact_with_its_rebounds_is_one_alarm_at_its_worst_and_a_later_one_is_another():
    first = steady(0.15, -1.7), steady(0.4), steady(0.15, -4), steady(0.2), steady(0.15, 2)
    assert found(steady(2), *first, steady(5), steady(0.15, y=1.7)) == [
        ("crash", 1, 4, "front"),
        ("crash", 2, 1, "right"),
    ]
    assert len(found(steady(2), steady(20, -2))) == 1


@pytest.mark.parametrize(
    ("lying", "attitude"), [((0, 0, -1), "upside_down"), ((0, -1, 0), "left_side"), ((0, 0.94, 0.34), "right_side")]
)
@pytest.mark.parametrize("upright_s", [0, 3.37, 9.9])
def test_a_roll_over_is_reported_once_between_10_and_11_seconds_whenever_it_begins(lying, attitude, upright_s):
    [(kind, level, how, time_s)] = found(
        steady(upright_s), steady(40, *lying), fields=("type", "level", "attitude", "t_s")
    )
    assert (kind, level, how) == ("rollover", 1, attitude) and 9.85 <= time_s - upright_s <= 10.2
    assert found(steady(upright_s), steady(9.7, *lying), steady(5), steady(9.7, *lying), steady(1)) == []


def test_rocking_does_not_hide_a_roll_over_and_a_dead_sensor_or_a_steep_street_is_none():
    rocking = [part for _ in range(4) for part in (steady(2.8, 0, 1, 0), steady(0.2, 0, 0.7, 0.7))]
    assert found(steady(2), *rocking, fields=("type",)) == [("rollover",)]
    assert found(steady(2), steady(30, 0, 0, 0), steady(60, 0.37, 0, 0.93)) == []


def test_a_real_drive_raises_nothing():
    rows = np.loadtxt(recording("imu/rtklib-drive-imu-100hz.csv"), delimiter=",")
    lines = (f"{ms / 1000},{x},{y},{z}" for x, y, z, *_, ms in rows)
    assert replay("\n".join(lines).encode()) == []


@pytest.mark.parametrize(("clip_g", "severity", "kmh"), [(16, 4, 44), (4, 2, 13)])
def test_a_real_barrier_test_as_the_chip_would_see_it(clip_g, severity, kmh):
    x, z = (
        np.loadtxt(recording(f"imu/v10146.{channel}"))[:, 1].reshape(-1, 100).mean(axis=1) for channel in ("093", "097")
    )
    [alarm] = replay(csv_of(np.clip(np.column_stack([x, 0 * x, z + 1]), -clip_g, clip_g)))
    assert (alarm["type"], alarm["direction"], alarm["severity"]) == ("crash", "front", severity)
    assert alarm["delta_v_kmh"] == pytest.approx(kmh, abs=1.5)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: ("Logger 2; 100 Hz\n\n" + text.replace("\n", "\ns,g,g,g\n", 1)).encode(),
        lambda text: "\n".join(
            ",".join(["n", *reversed(line.upper().split(","))]) for line in text.split("\n")
        ).encode(),
        lambda text: (text.partition("\n")[2] + "\n\n3.16,0.0").encode(),
    ],
)
def test_a_recording_reads_the_same_however_it_was_saved(saved):
    plain = csv_of(np.vstack([steady(1), steady(0.15, -3.5), steady(2)]))
    assert replay(saved(plain.decode())) == replay(plain) != []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it is empty"),
        ("t_s,ax_g,ay_g,az_g\n", "it needs samples"),
        ("t,x,y,z\n0,0,0,1", "line 1: no column is named t_s"),
        ("t_s,ax_g,ay_g,az_g\n0,0,0,1\n0.1,nan,0,1\n", "line 3: ax_g is 'nan', expected a number of g"),
        ("1,0,0,1\n0.5,0,0,1\n", "line 2: the time goes back from 1 to 0.5 s"),
    ],
)
def test_a_bad_recording_names_its_line(text, cause):
    with pytest.raises(RecordingError, match=cause):
        replay(text.encode())


def test_the_command_prints_json_or_one_line_of_error(tmp_path):
    command = [sys.executable, "-m", "firmware_ref", "replay-imu", tmp_path / "crash.csv"]
    absent = subprocess.run(command, capture_output=True, text=True)
    assert absent.returncode == 2 and "crash.csv" in absent.stderr and "Traceback" not in absent.stderr
    (tmp_path / "crash.csv").write_bytes(csv_of(np.vstack([steady(1), steady(0.15, -4)])))
    assert json.loads(subprocess.check_output(command)) == [
        {
            "type": "crash",
            "level": 1,
            "t_s": 1.05,
            "severity": 4,
            "direction": "front",
            "delta_v_kmh": 21.2,
            "attitude": "upright",
        }
    ]


POTHOLE = steady(0.05, z=-1), steady(0.1, z=7), steady(0.05, z=-1)


@pytest.mark.parametrize("braking_g", [0.25, 0.5, 0.7])
def test_a_start_in_the_middle_of_braking_does_not_spoil_the_calibration(braking_g):
    start = steady(2, -braking_g), steady(4)
    assert found(*start, *POTHOLE, steady(2), steady(0.15, 2.3), steady(2)) == [("crash", 2, 2, "rear")]


@pytest.mark.parametrize("offset_g", [-0.2, 0.2])
def test_a_chip_with_a_large_offset_still_learns_its_mounting(offset_g):
    axes = fitted(np.vstack([steady(3), *POTHOLE, steady(2)]), pitch=30)
    assert replay(csv_of(axes + offset_g * fitted(steady(0.01), pitch=30))) == []


@pytest.mark.parametrize(
    ("data", "cause"),
    [(csv_of(steady(3), hz=0.1), "10 s apart"), (csv_of(steady(3) * G), "m/s²")],
    ids=["milliseconds", "m/s²"],
)
def test_a_recording_in_other_units_is_refused_and_not_misread(data, cause):
    with pytest.raises(RecordingError, match=cause):
        replay(data)
