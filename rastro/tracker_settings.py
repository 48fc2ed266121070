"""The two settings that say which trackers are received, where, and from whom."""

import ipaddress
import re

from schemas.trackers import PROTOCOLS

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


def _entries(text: str) -> list[str]:
    return re.findall(r"[^\s,;]+", text.lower())


def _known(name: str) -> str:
    if name not in PROTOCOLS:
        raise ValueError(f'"{name}" is not one of {", ".join(PROTOCOLS)}')
    return name


def enabled_ports(text: str) -> dict[str, int | None]:
    """By protocol, from `teltonika,gt06:6023`, `all` or `none`. None is the usual port."""
    ports: dict[str, int | None] = {}
    for entry in _entries(text):
        name, has_port, port = entry.partition(":")
        if has_port and not (re.fullmatch(r"[0-9]{1,5}", port) and int(port) < 2**16):
            raise ValueError(f'"{entry}" is not of the form PROTOCOL:PORT')
        if entry == "all":
            ports = dict.fromkeys(PROTOCOLS) | ports
        elif entry != "none":
            ports[_known(name)] = int(port) if has_port else None
    return ports


def source_networks(text: str) -> dict[str, list[Network]]:
    """By protocol, from `10.0.0.0/8,gt06=192.0.2.0/24`. One with networks of its own does not get the others."""
    listed: dict[str, list[Network]] = {}
    for entry in _entries(text):
        name, _, network = entry.rpartition("=")
        try:
            parsed = ipaddress.ip_network(network, strict=False)
        except ValueError:
            raise ValueError(f'"{network}" is not a network such as 10.20.0.0/16') from None
        listed.setdefault(name and _known(name), []).append(parsed)
    return {name: listed.get(name) or listed.get("", []) for name in PROTOCOLS}
