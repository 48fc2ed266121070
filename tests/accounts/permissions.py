"""Who may call each route. A new route needs a line here."""

ADMINS = {"admin"}
OPERATORS = {*ADMINS, "operator"}
STAFF = {*OPERATORS, "analyst"}
EVERY_ROLE = {*STAFF, "client", "driver"}


def _routes(text):
    """Each line is methods and a path."""
    lines = [line.split() for line in text.strip().splitlines()]
    return [(method, path) for *methods, path in lines for method in methods]


PUBLIC = _routes("""
    GET /healthz
    GET /readyz
    GET /metrics
    POST /api/v1/session
""")

# For devices, providers and gateways. No person's token or session opens them.
MACHINES = _routes("""
    POST /ingest/v1/frames
    POST /ingest/v1/positions
    POST /ingest/v1/e911
    GET POST /ingest/v1/sms
    GET POST /ingest/v1/osmand/{token}
""")

_EVERY_ROLE = """
    GET /console
    GET PATCH DELETE /session
    PUT /session/password
    GET /sessions
    DELETE /sessions/{id}
    GET POST /tokens
    DELETE /tokens/{id}
    GET /devices
    GET /devices/{id}
    GET /devices/{id}/driver
    GET /devices/{id}/photo
    GET /devices/{id}/positions
    GET /devices/{id}/positions/latest
    GET /devices/{id}/quality
    GET /devices/{id}/stops
    GET /devices/{id}/track
    GET /devices/{id}/trips
    GET /positions/latest
    GET /events
    GET /glitches
    GET /device-alarms
    GET /alarms
    GET /alarms/stream
    GET /alarms/{id}
    GET /quality/events
    GET /quality/hotspots
    GET /quality/ranking
    GET /quality/settings
    GET /quality/trend
    GET /exports/{table}
    GET /map
    GET /map/vehicles
    GET /tasks
    GET /tasks/{id}
"""

_STAFF = """
    GET /set-aside
    GET /zones
    GET /zones/{id}
    GET /deliveries
    GET /alarm-routes
    GET /alarm-rules
    GET /devices/{id}/contacts
    GET /devices/{id}/commands
    GET /commands
    GET /commands/{id}
    GET /e911
    GET /e911/{id}
    GET /e911/{id}/log
    GET /e911-tokens
    GET /drivers
    GET /drivers/{id}
    GET /firmware
    GET /firmware/rollouts
    GET /devices/{id}/firmware
    GET /devices/{id}/black-box
    GET /map/places
    GET /map/zones
    GET /places
    GET /places/categories
    GET /places/{id}
    GET /dispatch/nearest
    GET /messages
    GET /trackers/unknown
    GET /traffic-lights
    GET /traffic-lights/orders
    GET /traffic-lights/{id}
"""

_OPERATORS = """
    PATCH /devices/{id}
    POST /zones
    POST /zones/import
    PATCH DELETE /zones/{id}
    POST /alarms/{id}/acknowledge
    POST /alarms/{id}/close
    POST /alarm-rules
    DELETE /alarm-rules/{id}
    POST /devices/{id}/commands
    DELETE /commands/{id}
    POST /devices/{id}/e911
    PATCH /e911/{id}
    POST /e911/{id}/cancel
    POST /e911/{id}/close
    POST /drivers
    PATCH DELETE /drivers/{id}
    PUT /devices/{id}/driver
    POST /devices/{id}/service-codes
    POST /places
    POST /places/import
    PATCH DELETE /places/{id}
    POST /devices/{id}/send-place
    PUT DELETE /devices/{id}/photo
    PUT DELETE /devices/{id}/emergency
    POST /tasks
    PATCH DELETE /tasks/{id}
"""

_ADMINS = """
    POST /devices
    POST /devices/import
    DELETE /devices/{id}
    POST /devices/{id}/revoke
    POST /devices/{id}/rotate
    POST /alarm-routes
    PUT DELETE /alarm-routes/{id}
    POST /devices/{id}/contacts
    DELETE /devices/{id}/contacts/{contact_id}
    POST /e911-tokens
    DELETE /e911-tokens/{id}
    POST /firmware/import
    POST /firmware/rollouts
    DELETE /firmware/rollouts/{id}
    PATCH /quality/settings
    POST /trackers/unknown/{number}/adopt
    DELETE /trackers/unknown/{number}
    POST /traffic-lights
    PUT DELETE /traffic-lights/{id}
    GET POST /users
    GET PATCH DELETE /users/{id}
    POST /users/{id}/link
    POST /tokens/revoke
    GET /audit
"""

# Paths are under /api/v1.
ROLES = {
    route: roles
    for roles, text in (
        (EVERY_ROLE, _EVERY_ROLE),
        (STAFF, _STAFF),
        (OPERATORS, _OPERATORS),
        ({*OPERATORS, "driver"}, "POST /tasks/{id}/state"),
        (ADMINS, _ADMINS),
    )
    for route in _routes(text)
}
