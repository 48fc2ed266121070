-- An alarm names the driver who was signed in at its time, and otherwise the vehicle's usual one.

CREATE OR REPLACE VIEW alarms AS
SELECT a.id, d.id AS device, a.kind, a.level, a.state, a.time, a.last_time, a.received, a.count, a.late, a.escalations,
    a.severity, a.direction, a.attitude, a.value, a.speed_kmh, a.lat, a.lon, a.position_time,
    a.acknowledged_by, a.acknowledged_at, a.closed_by, a.closed_at,
    r.id AS rule_id, r.name AS rule, r.condition, z.id AS zone_id, z.name AS zone,
    d.name AS device_name, d.group_name, d.plate, d.make, d.model,
    coalesce((
        SELECT coalesce(p.name, p.id COLLATE "default") FROM driver_shifts s LEFT JOIN drivers p ON p.number = s.driver
        WHERE s.unit = a.unit AND s.since <= a.time ORDER BY s.since DESC LIMIT 1
    ), d.driver) AS driver,
    a.unit, d.protocol <> 'native' AND a.rule = 0 AS unauthenticated
FROM alarm_cases a JOIN devices d USING (unit)
    LEFT JOIN alarm_rules r ON r.id = a.rule LEFT JOIN zones z ON z.id = a.zone;
