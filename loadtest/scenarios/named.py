"""A service that somebody else runs. Only flags can name it, and nothing of it has a default."""

import re
from dataclasses import dataclass
from urllib.parse import urlsplit

from loadtest.own_service import Target
from loadtest.scenarios.spec import Scenario
from schemas.errors import InputError

_PORTS = {"udp": "native_udp", "teltonika": "teltonika_tcp", "osmand": "osmand_tcp"}


@dataclass(frozen=True, slots=True, kw_only=True)
class Named:
    url: str
    token: str
    # That of the scenario's protocol, on the URL's host.
    port: int | None = None
    database_url: str | None = None
    webhook_host: str | None = None
    allow_alarms: bool = False
    # How many devices are read back when there is no database.
    check_devices: int = 1000

    def _host(self) -> str:
        try:
            url = urlsplit(self.url)
            plain = re.fullmatch(r"[!-~]+", self.url) and not re.search("[@?#]", self.url)
            if plain and url.scheme in ("http", "https") and url.hostname and url.port != 0:
                return url.hostname
        except ValueError:
            pass
        raise InputError("--url must be like http://HOST:PORT or https://HOST, with no user, password or query")

    def target(self, scenario: Scenario) -> Target:
        """Raises if the flags are not enough for this scenario."""
        host, protocol = self._host(), scenario.fleet.protocol
        if not re.fullmatch(r"[!-~]+", self.token):
            raise InputError("--url needs --token or --token-file, with an admin's token and nothing else")
        if self.port is None and protocol in ("udp", "teltonika"):
            raise InputError(f"this scenario speaks {protocol}, so --url needs --port with the target's port for that")
        if self.port is not None and protocol == "http":
            raise InputError("this scenario speaks http, which goes to --url; leave out --port")
        if scenario.has_panics and not self.webhook_host and host not in ("127.0.0.1", "localhost", "::1"):
            raise InputError("this scenario has panics, so give --webhook-host: this machine's address for the target")
        ports = {_PORTS[protocol]: self.port} if self.port else {}
        return Target(
            self.url.rstrip("/"), self.token, (host, ports.get("native_udp", 0)), self.database_url or "", ports
        )
