import json
import os
from itertools import groupby

from tests.firmware_ref.units import oldest_python
from tests.recordings import DATA, recording
from tests.services import run


def test_the_scripted_day_on_the_oldest_python_with_a_real_receivers_sentences():
    drive = "nmea/google-ublox-f9k-car-1hz.nmea"
    # Away from the recordings, the modem plays a made-up drive.
    nmea = ["--nmea", recording(drive)] if DATA.exists() or os.environ.get("CI") else []
    done = run("firmware", "day", *nmea, "--python", oldest_python(), "--json", timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    result = json.loads(done.stdout)
    # The day itself counts them, and allows for an outage that a restart happens to cause.
    assert [alarm for alarm, _ in groupby(result["alarms"])] == [
        ["crash", 1],
        ["gnss_lost", 1],
        ["network_regained", 3],
        ["panic", 1],
        ["power_lost", 3],
    ]
    assert result["events"] == {"harsh_braking": 1} and result["stored"] == result["reports"] > 25
