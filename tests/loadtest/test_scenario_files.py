"""Reading scenarios and flags. Nothing here starts or reaches a service."""

import pytest
from typer.testing import CliRunner

from loadtest.scenarios import files
from loadtest.scenarios.named import Named
from rastro.cli import app
from schemas.errors import InputError

NAMES = ["alarm-burst", "flood", "lossy", "ramp", "reconnect", "soak", "steady", "target"]


def command(*arguments):
    return CliRunner().invoke(app, ["loadtest", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_bundled_scenarios_are_listed_and_a_printed_copy_means_the_same(tmp_path, encoding):
    assert [line.split()[0] for line in command("scenarios").stdout.splitlines()] == NAMES
    for name in NAMES:
        (tmp_path / "copy").write_text(command("scenarios", name).stdout, encoding, newline="\r\n")
        assert files.read(str(tmp_path / "copy")) == files.read(name)


def test_flags_replace_only_what_they_name():
    target = files.read("target", {"fleet.devices": 7, "fleet.zones": 0, "duration_s": None})
    assert (target.fleet.devices, target.fleet.zones, target.fleet.interval_s, target.duration_s) == (7, 0, 5, 600)
    assert files.read("ramp", {"fleet.devices": 3}).sizes == [1, 2, 3]
    assert files.read("ramp").sizes == list(range(25_000, 300_001, 25_000))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[fleet]\ndevcies = 3", "fleet.devcies is not a key; did you mean fleet.devices?"),
        ("devices = 3", "devices is not a key; did you mean fleet.devices?"),
        ('[fleet]\ndevices = "many"', 'fleet.devices is "many", but should be a valid integer'),
        ("[fleet]\ndevices = true", "fleet.devices is true, but should be a valid integer"),
        ("[network]\nloss = 5", "network.loss is 5, but should be less than or equal to 0.9"),
        ("[objectives]\nack_p99_ms = nan", "objectives.ack_p99_ms is nan, but should be a finite number"),
        ("[[ramp]]\nsteps = 2", "ramp must be one table, as in [ramp]"),
        ('[target]\nurl = "http://127.0.0.1:1"', "target: a scenario never names its target"),
        ("\n[fleet]\nprotocol = udp", 'line 3, column 12), in "protocol = udp"'),
        ("[objectives]\npanic_p99_ms = 1", "objectives.panic_p99_ms needs panics.per_s"),
        ('[fleet]\nprotocol = "http"\n[network]\nforged_times = 1', "network.forged_times needs"),
        ("duration_s = 86400\n[fleet]\ndevices = 100_000", "that is 1,728,000,000 reports"),
        pytest.param("a = " + "[" * 5000, "is nested too deeply", id="deep"),
        pytest.param("#" * 70_000, "is longer than 64 KiB", id="long"),
        ("", "is empty"),
    ],
)
def test_a_bad_file_is_refused_with_its_key(tmp_path, text, complaint):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError) as refusal:
        files.read(str(tmp_path / "bad.toml"))
    assert complaint in str(refusal.value)


def test_pasted_spaces_are_read_and_an_unknown_encoding_is_refused(tmp_path):
    (file := tmp_path / "own.toml").write_text("duration_s\xa0=\xa07", "utf-8")
    assert files.read(str(file)).duration_s == 7
    file.write_text('description = "Нагрузка"', "cp1251")
    with pytest.raises(InputError, match=r"line 1 is not UTF-8.*save it as UTF-8$"):
        files.read(str(file))


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["stedy"], "neither a file nor one of the scenarios alarm-burst, flood"),
        (["steady", "--devices", 0], "--devices is 0, but should be greater than or equal to 1"),
        (["steady", "--protocol", "gt06"], "'udp', 'http', 'teltonika' or 'osmand'"),
        (["steady", "--port", 1], "--port describes a target, so it needs --url"),
        (["steady", "--report", __file__], "is not a folder that can be written"),
    ],
)
def test_a_bad_flag_is_refused_before_anything_starts(flags, complaint):
    with pytest.raises(InputError, match=complaint):
        command("scenario", *flags)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"url": "localhost:8700"}, "--url must be like"),
        ({"url": "http://a:b@localhost"}, "--url must be like"),
        ({"url": "http://localhost:x"}, "--url must be like"),
        ({"token": ""}, "--url needs --token"),
        ({"port": None}, "speaks udp, so --url needs --port"),
        ({"url": "https://rastro.invalid"}, "give --webhook-host"),
    ],
)
def test_nothing_of_a_target_has_a_default(given, complaint):
    with pytest.raises(InputError, match=complaint):
        Named(**{"url": "http://localhost:1", "token": "t", "port": 1} | given).target(files.read("target"))
