"""What the receivers count."""

from enum import StrEnum

from prometheus_client import Counter, Gauge, Histogram

from schemas.counters import counter
from schemas.trackers import PROTOCOLS


class Refusal(StrEnum):
    """Why something got no ack."""

    TOO_SHORT = "too_short"
    TOO_LONG = "too_long"
    UNKNOWN_VERSION = "unknown_version"
    UNKNOWN_KIND = "unknown_kind"
    UNKNOWN_DEVICE = "unknown_device"
    REVOKED = "revoked"
    WRONG_EPOCH = "wrong_epoch"
    FORGED = "forged"
    BAD_TOKEN = "bad_token"
    BAD_JSON = "bad_json"
    OVERLOAD = "overload"
    ALREADY_QUEUED = "already_queued"
    SOCKET_FULL = "socket_full"
    STORE_FAILED = "store_failed"
    # Of other makers' protocols.
    BAD_CHECKSUM = "bad_checksum"
    UNREADABLE = "unreadable"
    WRONG_NETWORK = "wrong_network"
    TOO_MANY_CONNECTIONS = "too_many_connections"
    TIMED_OUT = "timed_out"


_REFUSED = Counter("rastro_refused", "Frames and requests that got no ack", ["reason"])
REFUSED = {reason: _REFUSED.labels(reason.value) for reason in Refusal}
ACKED = counter("rastro_acked", "Frames and requests that were acknowledged", "transport", ["udp", "http", *PROTOCOLS])
REPORTS = Counter("rastro_reports_accepted", "Reports that were made durable and acknowledged")
SET_ASIDE = counter(
    "rastro_set_aside",
    "Authentic data that was acknowledged and put aside",
    "reason",
    ["clock", "out_of_range", "malformed"],
)
ACK_SECONDS = Histogram(
    "rastro_ack_seconds",
    "From receipt to durable, for each read of a socket and each request",
    ["lane"],
    buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10),
)
CONNECTIONS = Gauge("rastro_tracker_connections", "Open TCP connections of trackers", multiprocess_mode="livesum")
QUEUED = Gauge("rastro_queued", "Reports or alarms waiting to be stored", ["lane"], multiprocess_mode="livesum")
