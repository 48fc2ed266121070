from schemas.bodies import Report
from schemas.times import now_ms, to_datetime
from tests.accounts.people import add_user, audited, change_user, ok
from tests.services import eventually

SECRET = "the gateway's secret"
NOT_FOUND = "None of your vehicles has that id or plate. Send just the id or the plate."


def test_a_client_texts_for_their_own_vehicles(start_service):
    service = start_service(sms_secret=SECRET, timezone="America/Argentina/Buenos_Aires", map_url="geo:{lat},{lon}")

    def reply(text, number="541155550100"):
        return ok(
            service.api.post(
                "/ingest/v1/sms", json={"from": number, "text": text}, headers={"Authorization": f"Bearer {SECRET}"}
            )
        )["reply"]

    van = service.register(
        id="Camión-7", plate="AB 123 CD", make="Ford", model="Transit", color="white", driver="Relief"
    )
    for name in ("bus-1", "bus 1", "theirs"):
        service.register(id=name)
    user = add_user(service, "client", phone="+54 9 11 5555-0100", vehicles=[van.id, "bus-1", "bus 1"])
    add_user(service, "client", phone="+54 9 11 5555-0101", vehicles=["theirs"], language="es")
    add_user(service, "admin", phone="+54 9 11 5555-0102")
    heading = "Camión-7, AB 123 CD, Ford Transit white"
    assert reply("Camión-7") == f"{heading}\nDriver: Relief\nNo position yet"

    time = now_ms() - 60_000
    van.send([Report(time, -34.6037, -58.3816, 38)])
    eventually(lambda: len(van.positions()), 1)
    ok(service.api.post("/api/v1/drivers", json={"id": "12", "name": "Driver 12"}))
    ok(service.api.put(f"/api/v1/devices/{van.id}/driver", json={"driver": "12"}))
    local = f"{to_datetime(time - 3 * 3_600_000):%Y-%m-%d %H:%M}"
    whole = f"{heading}\nDriver: Driver 12\n{local}, 38 km/h\n-34.60370, -58.38160\ngeo:-34.603700,-58.381600"
    assert [reply(text) for text in ("CAMION 7", "ab123cd", " Ab-123-cd?\nSent from my phone")] == [whole] * 3
    assert reply("bus 1", "+5491155550100") == "bus 1\nNo driver\nNo position yet"
    assert reply("BUS1") == "Several of your vehicles match. Send one of these ids: bus 1, bus-1"
    assert [reply(text) for text in ("theirs", "nothing", "", "%", "' OR true --")] == [NOT_FOUND] * 5
    assert reply("THEIRS", "0054 11 5555 0101") == "theirs\nSin conductor\nSin datos de GPS"
    strangers = ("+541155550109", "+11155550100", "1155550100", "+541155550102", "BANK", "")
    assert [reply("ab123cd", number) for number in strangers] == [None] * 6
    ok(change_user(service, user, disabled=True))
    assert reply("ab123cd") is None
    ok(change_user(service, user, disabled=False))

    assert [reply("ab123cd") for _ in range(12)] == [whole] * 9 + [None] * 3
    entries = audited(service, action="text", actor=user["name"])
    assert [entry["status"] for entry in entries] == [200] * 5 + [409] + [404] * 5 + [200] * 9 + [429]
    assert (entries[0]["details"], entries[0]["address"]) == ({"device": van.id}, "+54 9 11 5555-0100")
    service.sql("UPDATE attempts SET until = until - interval '1 hour'")
    assert reply("ab123cd") == whole
