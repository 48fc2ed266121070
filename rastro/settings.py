"""Every setting. Each is the variable RASTRO_ and its name in capitals; a flag of the same name beats it."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, SecretStr, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from processors.targets import check_web_url
from rastro.tracker_settings import enabled_ports, source_networks
from schemas.alarms import MAP_URL, Language
from schemas.e911 import MAX_DURATION_S
from schemas.errors import InputError
from schemas.lights import MAX_LEAD_S, USUAL_LEAD_S

Port = Annotated[int, Field(ge=0, le=65535)]
Rate = Annotated[float, Field(ge=1, le=45)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="RASTRO_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Path("rastro-data")
    database_url: SecretStr | None = None
    master_key_file: Path | None = None

    host: str = "127.0.0.1"
    http_port: Port = 8700
    udp_port: Port = 5700
    receivers: Annotated[int, Field(ge=1, le=64)] = 1
    queue_reports: Annotated[int, Field(ge=1)] = 100_000
    api_requests_per_s: Annotated[float, Field(ge=1, le=1_000_000)] = 2000
    backlog_days: Annotated[float, Field(gt=0, le=3650)] = 35
    clock_ahead_s: Annotated[float, Field(ge=0, le=86_400)] = 3600

    trackers: str = "none"
    tracker_host: str | None = None
    tracker_networks: str = ""
    tracker_login_s: Annotated[float, Field(gt=0, le=3600)] = 20
    tracker_idle_s: Annotated[float, Field(gt=0, le=7 * 86_400)] = 900
    tracker_connections: Annotated[int, Field(ge=1, le=1_000_000)] = 15_000
    osmand_url: str | None = None
    triorge_repeat_s: Annotated[float, Field(ge=0.1, le=60)] = 3
    light_lead_s: Annotated[float, Field(gt=0, le=MAX_LEAD_S)] = USUAL_LEAD_S

    harsh_braking_kmh_per_s: Rate = 20
    harsh_acceleration_kmh_per_s: Rate = 15

    escalate_after_s: Annotated[float, Field(ge=0, le=30 * 86_400)] = 300
    language: Language = "en"
    timezone: str = "UTC"
    map_url: Annotated[str, Field(pattern=r"\{lat\}")] = MAP_URL

    tile_url: Annotated[str | None, Field(pattern=r"^https?://[^\s;,'\"]+/.*\{z\}")] = None
    tile_attribution: Annotated[str | None, Field(max_length=300)] = None
    session_hours: Annotated[float, Field(gt=0, le=24 * 366)] = 12
    sms_secret: Annotated[SecretStr | None, Field(min_length=16)] = None

    e911_url: SecretStr | None = None
    e911_token: Annotated[SecretStr | None, Field(validate_default=True)] = None
    e911_separator: Annotated[str, Field(min_length=1, max_length=10)] = " | "
    e911_interval_s: Annotated[float, Field(ge=0.25, le=3)] = 2
    e911_duration_s: Annotated[int, Field(ge=1, le=MAX_DURATION_S)] = 4 * 3600

    retention_days: Annotated[int, Field(ge=0, le=36_500)] = 0
    event_retention_days: Annotated[int, Field(ge=0, le=36_500)] = 0
    compress_after_days: Annotated[int, Field(ge=0, le=36_500)] = 7
    expected_reports_per_s: Annotated[float, Field(ge=0)] = 0

    kafka: str | None = None
    kafka_prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,200}$")] = "rastro"
    kafka_partitions: Annotated[int, Field(ge=1, le=64)] = 16
    kafka_replicas: Annotated[int, Field(ge=1)] | None = None
    kafka_session_timeout_s: Annotated[float, Field(ge=1, le=30)] = 15
    kafka_tls: bool = False
    kafka_ca_file: Path | None = None
    kafka_cert_file: Path | None = None
    kafka_key_file: Path | None = None
    kafka_sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "SCRAM-SHA-512"
    kafka_user: str | None = None
    kafka_password: SecretStr | None = None

    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("harsh_braking_kmh_per_s", mode="before")
    @classmethod
    def _either_sign(cls, rate: object) -> object:
        return str(rate).removeprefix("-")

    @field_validator("log_level", mode="before")
    @classmethod
    def _either_case(cls, level: object) -> object:
        return str(level).lower()

    @field_validator("database_url")
    @classmethod
    def _postgres_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("postgresql://", "postgres://")):
            raise ValueError("expected postgresql://USER:PASSWORD@HOST:PORT/DATABASE")
        return url

    @field_validator("trackers", "tracker_networks")
    @classmethod
    def _readable_list(cls, text: str, info: ValidationInfo) -> str:
        (enabled_ports if info.field_name == "trackers" else source_networks)(text)
        return text

    @field_validator("osmand_url")
    @classmethod
    def _base_url(cls, url: str | None) -> str | None:
        if url and not re.fullmatch(r"https?://[^\s/?#]+[^\s?#]*", url):
            raise ValueError("expected http(s)://HOST[:PORT][/PATH]")
        return url

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError("expected a name such as America/Argentina/Buenos_Aires") from None
        return name

    @field_validator("e911_url")
    @classmethod
    def _web_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url:
            check_web_url(url.get_secret_value())
        return url

    @field_validator("e911_token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None, info: ValidationInfo) -> SecretStr | None:
        if token is None:
            if info.data.get("e911_url"):
                raise ValueError("RASTRO_E911_URL is set, so this must be the JWT from the police")
            return None
        if not re.fullmatch(r"[!-~]+", text := token.get_secret_value().strip()):
            raise ValueError("expected a JWT, which is ASCII with no spaces")
        return SecretStr(text)

    @field_validator("kafka")
    @classmethod
    def _broker_list(cls, servers: str | None) -> str | None:
        if servers is None:
            return None
        addresses = [address.strip() for address in servers.split(",") if address.strip()]
        if not addresses or not all(re.fullmatch(r"(\[[0-9a-fA-F:]+\]|[\w.-]+)(:\d{1,5})?", a) for a in addresses):
            raise ValueError("expected HOST:PORT, or several with commas between")
        return ",".join(addresses)

    @field_validator("retention_days", "event_retention_days")
    @classmethod
    def _beyond_backlog(cls, days: int, info: ValidationInfo) -> int:
        if 0 < days <= (backlog := info.data.get("backlog_days", 0)):
            raise ValueError(
                f"{days} is not more than RASTRO_BACKLOG_DAYS ({backlog:g}), so backlog would be acknowledged "
                "and then dropped; raise the one or lower the other"
            )
        return days


def load(**flags: Any) -> Settings:
    """A flag that is None was not given."""
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**given)
    except ValidationError as error:
        problems = []
        for problem in error.errors():
            name = str(problem["loc"][0]) if problem["loc"] else ""
            where = f"--{name.replace('_', '-')}: " if name in given else f"RASTRO_{name.upper()}: " if name else ""
            problems.append(where + problem["msg"].removeprefix("Value error, "))
        raise InputError("; ".join(problems)) from None
