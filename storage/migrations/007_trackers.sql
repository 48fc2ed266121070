-- Other makers' trackers: their options, attributes and texts; and traffic lights with their switch orders.

ALTER TABLE devices
    ADD source_address text, ADD utc_offset_min smallint, ADD speed_unit text, ADD io_map jsonb,
    ADD emergency_until timestamptz, ADD emergency_by text;
CREATE UNIQUE INDEX ON devices (protocol, source_address) WHERE source_address IS NOT NULL AND revoked_at IS NULL;

-- Where phones reach the service, as its receivers last said.
ALTER TABLE service ADD phone_url text;

ALTER TABLE commands ADD reply text;

-- Apart from `report_rows`, so that reports without attributes take no more room and no more time.
-- A partition a day, on TimescaleDB too.
CREATE TABLE attribute_rows (
    time timestamptz NOT NULL,
    unit integer NOT NULL,
    attributes jsonb NOT NULL,
    PRIMARY KEY (unit, time)
) PARTITION BY RANGE (time);

CREATE VIEW position_attributes AS
SELECT d.id AS device, a.time, a.attributes FROM attribute_rows a JOIN devices d USING (unit);

CREATE OR REPLACE VIEW report_values AS
SELECT unit, time, lat / 1e7::float8 AS lat, lon / 1e7::float8 AS lon, speed / 100::float8 AS speed_kmh,
    heading / 10::float8 AS heading_deg, altitude AS altitude_m, accuracy / 10::float8 AS accuracy_m,
    satellites, battery AS battery_pct,
    CASE flags & 12 WHEN 4 THEN true WHEN 8 THEN false END AS ignition,
    CASE flags & 48 WHEN 16 THEN true WHEN 32 THEN false END AS external_power,
    flags & 2 <> 0 AS estimated,
    trace_kmh(trace) AS trace_kmh,
    CASE WHEN trace = '' THEN NULL WHEN flags & 1 <> 0 THEN 'obd' ELSE 'gnss' END AS trace_source,
    received, lat IS NOT NULL AS has_fix,
    flags & 64 <> 0 AS unauthenticated, flags & 128 <> 0 AS week_repaired, flags & 256 <> 0 AS emergency
FROM report_rows;

CREATE OR REPLACE VIEW positions AS
SELECT d.id AS device, r.* FROM report_values r JOIN devices d USING (unit);

CREATE OR REPLACE VIEW latest_positions AS
SELECT d.id AS device, d.group_name, r.*
FROM devices d JOIN unit_progress p USING (unit), LATERAL (
    SELECT * FROM report_values v
    WHERE v.unit = d.unit AND v.time BETWEEN p.noted_fix AND p.noted_fix + interval '30 minutes' AND v.has_fix
    ORDER BY v.time DESC LIMIT 1
) r;

-- A device of another protocol has no key, and its protocol never changes. So none of its alarms is authenticated.
CREATE OR REPLACE VIEW device_alarms AS
SELECT d.id AS device, a.unit, a.digest, a.time, a.received, a.kind, a.level, a.clock_ok, a.severity, a.direction,
    a.value, a.speed_kmh, a.lat, a.lon, a.attitude, d.protocol <> 'native' AS unauthenticated
FROM alarm_rows a JOIN devices d USING (unit) WHERE a.rule = 0;

CREATE OR REPLACE VIEW alarms AS
SELECT a.id, d.id AS device, a.kind, a.level, a.state, a.time, a.last_time, a.received, a.count, a.late, a.escalations,
    a.severity, a.direction, a.attitude, a.value, a.speed_kmh, a.lat, a.lon, a.position_time,
    a.acknowledged_by, a.acknowledged_at, a.closed_by, a.closed_at,
    r.id AS rule_id, r.name AS rule, r.condition, z.id AS zone_id, z.name AS zone,
    d.name AS device_name, d.group_name, d.plate, d.make, d.model, d.driver, a.unit,
    d.protocol <> 'native' AND a.rule = 0 AS unauthenticated
FROM alarm_cases a JOIN devices d USING (unit)
    LEFT JOIN alarm_rules r ON r.id = a.rule LEFT JOIN zones z ON z.id = a.zone;

CREATE TABLE message_rows (
    unit integer NOT NULL,
    time timestamptz NOT NULL,
    digest uuid NOT NULL,
    text text NOT NULL,
    PRIMARY KEY (unit, time, digest)
);
CREATE INDEX ON message_rows (time, unit, digest);

CREATE VIEW messages AS
SELECT d.id AS device, m.* FROM message_rows m JOIN devices d USING (unit);

-- Kept to the newest thousand. `id` is the address, where the protocol has no ids.
CREATE TABLE unknown_trackers (
    number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    protocol text NOT NULL,
    id text COLLATE "C" NOT NULL,
    address text NOT NULL,
    first_seen timestamptz NOT NULL,
    last_seen timestamptz NOT NULL,
    count bigint NOT NULL,
    UNIQUE (protocol, id)
);

CREATE TABLE traffic_lights (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL,
    lat double precision NOT NULL,
    lon double precision NOT NULL,
    address text NOT NULL,
    lead_s double precision,
    created_at timestamptz NOT NULL DEFAULT now(),
    deleted_at timestamptz
);
CREATE INDEX ON traffic_lights (lat) WHERE deleted_at IS NULL;
CREATE UNIQUE INDEX ON traffic_lights (address) WHERE deleted_at IS NULL;

-- `time` is that of the report which called for it, and `near_until` that of the last which still did.
CREATE TABLE light_orders (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    light integer NOT NULL REFERENCES traffic_lights,
    unit integer NOT NULL REFERENCES devices,
    time timestamptz NOT NULL,
    near_until timestamptz NOT NULL,
    distance_m double precision NOT NULL,
    due_in_s double precision NOT NULL,
    state text NOT NULL DEFAULT 'pending',
    attempts integer NOT NULL DEFAULT 0,
    created_at timestamptz NOT NULL DEFAULT now(),
    -- Until then the process that sends it has it to itself.
    held_until timestamptz,
    last_sent_at timestamptz,
    confirmed_at timestamptz
);
CREATE INDEX ON light_orders (unit, near_until);
CREATE INDEX ON light_orders (time, id);
CREATE INDEX ON light_orders (light) WHERE state = 'pending';

CREATE VIEW traffic_light_orders AS
SELECT o.id, o.light AS light_id, l.name AS light, d.id AS device, o.time, o.distance_m, o.due_in_s, o.state,
    o.attempts, o.last_sent_at, o.confirmed_at, o.unit
FROM light_orders o JOIN traffic_lights l ON l.id = o.light JOIN devices d USING (unit);
