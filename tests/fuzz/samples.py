"""Sound inputs for a fuzzer to start from."""

import json

from schemas import bodies
from schemas.batch import Attributes, Batch, CommandNote, Greeting, Message, RaisedAlarm, SetAside
from schemas.bodies import Ack, Alarm, Command, Hello, Report
from schemas.reports import Reports
from tests.trackers.wire import NOW, gga, rmc, sentence

REPORTS = [Report(NOW, -34.6, -58.4, 50, 90, 25, 4, 80, 4, 9, [50, None, 48]), Report(NOW + 5000)]
BODIES = [
    b"\x01" + next(bodies.report_bodies(REPORTS)),
    b"\x02" + bodies.alarms_body([Alarm(NOW, 9, 1, 1, 3, 2, 10, 50, -34.6, -58.4, 1)]),
    b"\x03" + bodies.hello_body(Hello(bytes(32), NOW, "1.0")),
    b"\x04" + bodies.results_body([(7, 0)]),
]
ACK = bodies.ack_body(Ack(bytes(12), 0, NOW, [Command(7, 1, b"Hello")]))
BATCH = Batch(
    Reports.of(REPORTS, 1, NOW),
    [RaisedAlarm(1, "0" * 32, NOW, NOW, "panic", 1)],
    [SetAside(1, NOW, "clock", "old", b"abc")],
    [Greeting(1, NOW, "00", "1.0")],
    [CommandNote(1, 7, NOW, "done", "OK")],
    [Attributes(1, NOW, b'{"io1":1}')],
    [Message(1, NOW, "On scene")],
)

_PLACED = {"time": "2026-03-01T12:00:00Z", "lat": -34.6, "lon": -58.4, "speed_kmh": 50}
UPLOAD = json.dumps(
    {
        "positions": [{**_PLACED, "trace_kmh": [50, None], "heading_deg": 90, "accuracy_m": 4, "emergency": True}],
        "alarms": [{**_PLACED, "kind": "crash", "severity": 3, "direction": "front", "sequence": 1}],
        "results": [{"id": 7, "result": "done"}],
    }
).encode()
E911 = (
    b'{"deviceid":"a","fechahora":"2026-03-01 12:00:00.5","latitud":-34.6,"longitud":-58.4,"velocidad":5,"sentido":9}'
)
SMS = [b"From=1&Body=RASTRO+" + b"A" * 56, b'{"payload":{"from":"1","text":"where bus-7"}}']

DRIVES = [
    rmc(NOW) + gga(NOW + 1000) + sentence("GPZDA,120001,01,03,2026,,") + sentence("GPGST,120001,1,1,1,1,3,4,5"),
    b'<gpx><trkpt lat="1" lon="2"><time>2024-05-17T14:03:00Z</time><speed>3</speed><ele>4</ele></trkpt></gpx>',
    b"date;time;lat;lon;speed (km/h)\n17/05/2024;14:03:00;1,5;2;80\n17/05/2024;14:03:02;1,5004;2;80\n",
    b"t,mps\n0,5\n1,6\n",
]
_POINT = b'{"features":[{"properties":{"name":"a","kind":"b"},"geometry":{"type":"Point","coordinates":[1,2]}}]}'
ZONES = [
    _POINT.replace(b"Point", b"Polygon").replace(b"[1,2]", b"[[[0,0],[4,0],[4,4]],[[2,1],[3,1],[3,2]]]"),
    b"<kml><Placemark><name>a</name><LinearRing><coordinates>0,0 4,0 4,4</coordinates></LinearRing></Placemark></kml>",
]
PLACES = [_POINT, b"name,kind,lat,lon\nCentral,hospital,-34.6,-58.4\n"]
FLEET = b"""id,vin,protocol,ip,utc offset min,io map,depot
a,8AP12345678901234,triorge,10.0.0.1:9,,,"x"
356307042441013,,teltonika,,,panic=2,
865733027593268,,gt06,,480,,
"""

MODEM = b'AT+QIRD=0\r\r\n+QIRD: 3\r\nabc\r\nOK\r\n\r\n+QIURC: "recv",0\r\n+CME ERROR: 516\r\n> '
OBD = [b"410D32\r\r>", b"7E8 03 41 0D 32\r", b"014\r0:490201384150\r1:31323334353637\r2:38393031323334\r"]
QGPSLOC = b"+QGPSLOC: 120000.000,3436.0000S,05824.0000W,0.6,25.0,3,90.00,50.0,27.0,010326,08"
UNIT_CONFIG = json.dumps(
    {
        "unit": {"hardware_id": "0" * 16, "key": "0" * 128, "avl_id": "0" * 64, "epoch": 1},
        "udp": "127.0.0.1:5700",
        "forward": [1, 0, 0],
    }
).encode()
IMU = b"t_s,ax_g,ay_g,az_g\n0,0,0,1\n0.01,0.5,0,1\n"
