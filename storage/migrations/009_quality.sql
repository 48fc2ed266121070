-- Trips, rollups and the score, with the views that docs/sql.md describes.

CREATE TABLE quality_settings (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    timezone text NOT NULL DEFAULT 'UTC',
    night_from time NOT NULL DEFAULT '22:00',
    night_until time NOT NULL DEFAULT '06:00',
    harsh_braking_weight double precision NOT NULL DEFAULT 4,
    harsh_acceleration_weight double precision NOT NULL DEFAULT 3,
    over_limit_weight double precision NOT NULL DEFAULT 1,
    night_weight double precision NOT NULL DEFAULT 0.05,
    unjudged_weight double precision NOT NULL DEFAULT 0.5
);
INSERT INTO quality_settings DEFAULT VALUES;
-- Autovacuum never looks at a table of one row, and the planner would take it for hundreds.
ANALYZE quality_settings;

CREATE TABLE quality_state (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    -- The days of the units after this one are still cut by earlier settings.
    recut_after integer,
    reader_epoch integer NOT NULL DEFAULT 1
);
INSERT INTO quality_state DEFAULT VALUES;

-- What is still to be rolled up. See storage/quality/due.py.
CREATE TABLE quality_marks (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    marks bytea NOT NULL
);
ALTER TABLE quality_marks ALTER marks SET STORAGE EXTERNAL;

-- `since` is that of a shift that changed, or NULL for all that the unit has reported.
CREATE TABLE quality_redo (
    unit integer NOT NULL,
    since timestamptz
);
CREATE INDEX ON quality_redo (unit);
CREATE INDEX ON quality_redo (since);
INSERT INTO quality_redo (unit) SELECT unit FROM unit_progress;

CREATE TABLE quality_due (
    unit integer NOT NULL,
    quarter integer NOT NULL,
    spreads boolean NOT NULL,
    PRIMARY KEY (unit, quarter)
);

CREATE FUNCTION note_changed_shift() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO quality_redo SELECT * FROM (SELECT OLD.unit, OLD.since UNION SELECT NEW.unit, NEW.since) s
    WHERE s.unit IS NOT NULL;
    RETURN NULL;
END $$;
CREATE TRIGGER redo_rollups AFTER INSERT OR UPDATE OR DELETE ON driver_shifts
FOR EACH ROW EXECUTE FUNCTION note_changed_shift();

-- Millimetres are whole numbers, which a double holds exactly and adds faster than a bigint. `top` is in 0.01 km/h.
-- A part is the stretch of a quarter hour from `time` on, with one driver and at most one trip.
CREATE TABLE quality_parts (
    quarter timestamptz NOT NULL,
    time timestamptz NOT NULL,
    distance_mm double precision NOT NULL,
    judged_mm double precision NOT NULL,
    over_mm double precision NOT NULL,
    unit integer NOT NULL,
    driver integer,
    reports integer NOT NULL,
    driving_ms integer NOT NULL,
    idle_ms integer NOT NULL,
    over_ms integer NOT NULL,
    braking integer NOT NULL,
    acceleration integer NOT NULL,
    top integer,
    started timestamptz,
    ended timestamptz,
    start_lat double precision,
    start_lon double precision,
    end_lat double precision,
    end_lon double precision,
    PRIMARY KEY (unit, quarter, time)
);
CREATE INDEX ON quality_parts (quarter);

CREATE TABLE quality_days (
    distance_mm double precision NOT NULL,
    judged_mm double precision NOT NULL,
    over_mm double precision NOT NULL,
    night_mm double precision NOT NULL,
    unit integer NOT NULL,
    day date NOT NULL,
    driving_ms integer NOT NULL,
    idle_ms integer NOT NULL,
    over_ms integer NOT NULL,
    night_ms integer NOT NULL,
    braking integer NOT NULL,
    acceleration integer NOT NULL,
    top integer,
    driver integer
);
CREATE INDEX ON quality_days (unit, day);
CREATE INDEX ON quality_days (day);
CREATE INDEX ON quality_days (driver, day) WHERE driver IS NOT NULL;
-- `day` is the Monday. A month is then at most 12 rows for a vehicle.
CREATE TABLE quality_weeks (LIKE quality_days INCLUDING ALL);

CREATE TABLE trip_rows (
    unit integer NOT NULL,
    started timestamptz NOT NULL,
    ended timestamptz NOT NULL,
    distance_mm double precision NOT NULL,
    judged_mm double precision NOT NULL,
    driving_ms bigint NOT NULL,
    over_ms bigint NOT NULL,
    top integer,
    start_lat double precision,
    start_lon double precision,
    end_lat double precision,
    end_lon double precision,
    braking integer NOT NULL,
    acceleration integer NOT NULL
);
CREATE INDEX ON trip_rows (unit, ended);
CREATE INDEX ON trip_rows (started, unit);

CREATE FUNCTION quality_clock(quarter timestamptz) RETURNS TABLE (day date, hour timestamptz, night integer)
LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC
    SELECT clock::date, quarter - (clock - date_trunc('hour', clock)),
        (((clock::time >= night_from) <> (clock::time >= night_until)) <> (night_from > night_until))::integer
    FROM (SELECT s.*, quarter AT TIME ZONE s.timezone AS clock FROM quality_settings s) s;
END;

CREATE VIEW quality_quarters AS
SELECT p.*, c.day, c.hour, p.distance_mm * c.night AS night_mm, p.driving_ms * c.night AS night_ms
FROM quality_parts p, quality_clock(p.quarter) c;

-- The one place where the score is worked out. docs/quality.md has it in words.
CREATE FUNCTION quality_score(
    distance_km float8, judged_km float8, over_limit_km float8, night_km float8,
    harsh_braking float8, harsh_acceleration float8
) RETURNS TABLE (
    score float8, lost_harsh_braking float8, lost_harsh_acceleration float8, lost_over_limit float8,
    lost_night float8, lost_unjudged float8
) LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC
    SELECT round(km * scale) / 10, round(b * scale) / 10, round(a * scale) / 10, round(o * scale) / 10,
        round(n * scale) / 10, round(u * scale) / 10
    FROM (
        SELECT *, 1000 / (km + b + a + o + n + u) AS scale FROM (
            SELECT nullif(distance_km, 0) AS km, s.harsh_braking_weight * harsh_braking AS b,
                s.harsh_acceleration_weight * harsh_acceleration AS a, s.over_limit_weight * over_limit_km AS o,
                s.night_weight * night_km AS n, s.unjudged_weight * (distance_km - judged_km) AS u
            FROM quality_settings s
        ) penalties
    ) scaled;
END;

-- From sums of the stored columns to what people are shown.
CREATE FUNCTION quality_figures(
    distance_mm float8, judged_mm float8, over_mm float8, night_mm float8, driving_ms float8, idle_ms float8,
    over_ms float8, night_ms float8, braking bigint, acceleration bigint, top integer
) RETURNS TABLE (
    distance_km float8, driving_s float8, idle_s float8, harsh_braking bigint, harsh_acceleration bigint,
    harsh_braking_per_100km float8, harsh_acceleration_per_100km float8, over_limit_s float8, over_limit_km float8,
    night_s float8, night_km float8, max_speed_kmh float8, judged_km float8, judged_share float8,
    score float8, lost_harsh_braking float8, lost_harsh_acceleration float8, lost_over_limit float8,
    lost_night float8, lost_unjudged float8
) LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC
    SELECT round(distance_mm / 1000) / 1000, driving_ms / 1000, idle_ms / 1000, braking, acceleration,
        round(braking * 1e10::float8 / nullif(distance_mm, 0)) / 100,
        round(acceleration * 1e10::float8 / nullif(distance_mm, 0)) / 100,
        over_ms / 1000, round(over_mm / 1000) / 1000, night_ms / 1000, round(night_mm / 1000) / 1000,
        top / 100::float8, round(judged_mm / 1000) / 1000, round(judged_mm * 1000 / nullif(distance_mm, 0)) / 1000, s.*
    FROM quality_score(distance_mm / 1e6, judged_mm / 1e6, over_mm / 1e6, night_mm / 1e6, braking, acceleration) s;
END;

-- vehicle_hours, driver_hours, group_hours, vehicle_days, driver_days and group_days.
DO $$
DECLARE
    period record;
    who record;
BEGIN
    FOR period IN SELECT * FROM (VALUES ('hour', 'quality_quarters'), ('day', 'quality_days')) p (name, source) LOOP
        FOR who IN SELECT * FROM (VALUES
            ('vehicle', 'd.id AS device, d.group_name', 'device, group_name', '1, 2, 3'),
            ('driver', 'p.id AS driver, p.name AS driver_name', 'driver, driver_name', '1, 2, 3'),
            ('group', 'd.group_name', 'group_name', '1, 2')
        ) w (name, keys, names, positions) LOOP
            EXECUTE format(
                'CREATE VIEW %1$s_%2$ss AS SELECT %5$s, t.%2$s, f.* FROM (
                    SELECT %4$s, r.%2$s, sum(distance_mm) AS distance_mm, sum(judged_mm) AS judged_mm,
                        sum(over_mm) AS over_mm, sum(night_mm) AS night_mm, sum(driving_ms) AS driving_ms,
                        sum(idle_ms) AS idle_ms, sum(over_ms) AS over_ms, sum(night_ms) AS night_ms,
                        sum(braking) AS braking, sum(acceleration) AS acceleration, max(top) AS top
                    FROM %3$s r JOIN devices d USING (unit) LEFT JOIN drivers p ON p.number = r.driver GROUP BY %6$s
                ) t, quality_figures(
                    distance_mm, judged_mm, over_mm, night_mm, driving_ms, idle_ms, over_ms, night_ms,
                    braking, acceleration, top
                ) f',
                who.name, period.name, period.source, who.keys, who.names, who.positions
            );
        END LOOP;
    END LOOP;
END $$;

-- Under 100 m is a move within a yard. The driver is whoever was signed in half way through.
CREATE VIEW trips AS
SELECT d.id AS device, d.group_name, p.id AS driver, p.name AS driver_name, t.started, t.ended,
    extract(epoch FROM t.ended - t.started)::float8 AS duration_s, t.driving_ms / 1000::float8 AS driving_s,
    round(t.distance_mm / 1000) / 1000 AS distance_km,
    round(t.distance_mm / extract(epoch FROM t.ended - t.started)::float8 * 0.036) / 10 AS mean_speed_kmh,
    t.top / 100::float8 AS max_speed_kmh, t.braking AS harsh_braking, t.acceleration AS harsh_acceleration,
    t.over_ms / 1000::float8 AS over_limit_s, round(t.judged_mm * 1000 / t.distance_mm) / 1000 AS judged_share,
    t.start_lat, t.start_lon, t.end_lat, t.end_lon, t.unit
FROM trip_rows t JOIN devices d USING (unit) LEFT JOIN LATERAL (
    SELECT driver FROM driver_shifts WHERE unit = t.unit AND since <= t.started + (t.ended - t.started) / 2
    ORDER BY since DESC LIMIT 1
) s ON true LEFT JOIN drivers p ON p.number = s.driver
WHERE t.distance_mm >= 100000;

CREATE VIEW stops AS
SELECT d.id AS device, d.group_name, t.ended AS started, n.started AS ended,
    extract(epoch FROM n.started - t.ended)::float8 AS duration_s, t.end_lat AS lat, t.end_lon AS lon, t.unit
FROM trip_rows t JOIN devices d USING (unit) LEFT JOIN LATERAL (
    SELECT started FROM trip_rows WHERE unit = t.unit AND ended > t.ended AND distance_mm >= 100000
    ORDER BY ended LIMIT 1
) n ON true
WHERE t.distance_mm >= 100000 AND (n.started IS NOT NULL OR t.ended <= now() - interval '5 minutes');
