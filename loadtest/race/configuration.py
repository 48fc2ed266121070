"""How Traccar is set up for a race: shut in on loopback, and as cheap to run as its settings allow."""

from collections.abc import Mapping
from urllib.parse import urlsplit
from xml.sax.saxutils import escape, quoteattr

from loadtest.race.plan import Batching
from loadtest.race.release import CHANGELOG, Release

HOST = "127.0.0.1"

JAVA_OPTIONS = (
    # The collector that takes the least CPU in all. Its longer pauses don't count against it here.
    "-XX:+UseSerialGC",
    "-Xms1g",
    "-Xmx4g",
    "-Xmn512m",
    # Compiler threads that stay can have their CPU told apart.
    "-XX:-UseDynamicNumberOfCompilerThreads",
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
    "-Dliquibase.analytics.enabled=false",
    # No test query before the use of a connection that was idle for a moment.
    "-Dcom.zaxxer.hikari.aliveBypassWindowMs=60000",
)

# Forwarding, mail, SMS, LDAP, OpenID and clustering are off unless they are given an address.
_SHUT_IN = {
    "protocols.enable": "teltonika",
    "teltonika.address": HOST,
    "web.address": HOST,
    # No web server at all.
    "web.port": "0",
    "web.disableHealthCheck": "true",
    "server.statistics": "",
    "geocoder.enable": "false",
    "geocoder.onRequest": "false",
    "geolocation.enable": "false",
    "mapMatcher.enable": "false",
    "speedLimit.enable": "false",
    "notificator.types": "",
}

# Its threads and its pool stay at their defaults. More threads take the cores from the JVM's compilers.
_CHEAP = {
    "server.buffering.threshold": "0",
    "filter.enable": "false",
    "logger.console": "true",
    "logger.level": "warning",
    # It formats these for each position, even at a level that does not print them.
    "logger.attributes": "",
    "logger.decodeTextData": "false",
}


def settings(release: Release, database_url: str, port: int, batching: Batching) -> dict[str, str]:
    url = urlsplit(database_url)
    return {
        **_SHUT_IN,
        **_CHEAP,
        "teltonika.port": str(port),
        "database.driver": "org.postgresql.Driver",
        "database.url": f"jdbc:postgresql://{HOST}:{url.port}{url.path}?reWriteBatchedInserts=true&sslmode=disable",
        "database.user": url.username or "",
        "database.password": url.password or "",
        "database.changelog": str(release.folder / CHANGELOG),
        "database.positionBatchInterval": str(batching.every_ms),
        "database.positionBatchSize": str(batching.size),
        "templates.root": str(release.folder / "templates"),
    }


def as_xml(entries: Mapping[str, str]) -> str:
    """Java's format for properties. Java demands this DOCTYPE, and has its DTD built in."""
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<!DOCTYPE properties SYSTEM "http://java.sun.com/dtd/properties.dtd">',
        "<properties>",
        *(f"  <entry key={quoteattr(key)}>{escape(value)}</entry>" for key, value in entries.items()),
        "</properties>",
    ]
    return "\n".join(lines) + "\n"
