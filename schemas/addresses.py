"""An IP address with or without a port, in the one spelling under which it is stored and looked up."""

import ipaddress
import re

_WITH_PORT = re.compile(r"(?:\[([^\]]+)\]|([^:\[\]]+))(?::([0-9]{1,5}))?")


def split_address(text: str) -> tuple[str, int | None]:
    parts = _WITH_PORT.fullmatch(text)
    host, port = (parts[1] or parts[2], parts[3]) if parts else (text, None)
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        raise ValueError(f'"{text}" is not an IP address such as 10.1.2.3, 10.1.2.3:4000 or [fd00::3]:4000') from None
    if port and not 0 < int(port) < 2**16:
        raise ValueError(f'"{text}" has a port that is not from 1 to 65535')
    return str(getattr(address, "ipv4_mapped", None) or address), int(port) if port else None


def join_address(host: str, port: int | None) -> str:
    return host if port is None else f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def usual_address(text: str) -> str:
    return join_address(*split_address(text))


def plain_host(host: str) -> str:
    """A socket's peer, as a socket that takes both families gives it."""
    return host.removeprefix("::ffff:") if "." in host else host
