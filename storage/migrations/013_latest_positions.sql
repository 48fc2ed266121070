-- TimescaleDB tests every chunk against every device's time bounds. Bounds that it knows beforehand leave most chunks
-- out at once, so devices are looked up by how long they have been without a fix. Plain partitions need none of this.

DO $$
BEGIN
    IF (SELECT relkind = 'p' FROM pg_class WHERE oid = 'report_rows'::regclass) THEN
        RETURN;
    END IF;
    CREATE OR REPLACE VIEW latest_positions AS
    SELECT d.id AS device, d.group_name, r.*
    FROM devices d JOIN unit_progress p USING (unit), LATERAL (
        (SELECT * FROM report_values v
        WHERE p.noted_fix > now() - interval '3 hours' AND v.time > now() - interval '3 hours'
            AND v.unit = d.unit AND v.time BETWEEN p.noted_fix AND p.noted_fix + interval '30 minutes' AND v.has_fix
        ORDER BY v.time DESC LIMIT 1)
        UNION ALL
        (SELECT * FROM report_values v
        WHERE p.noted_fix <= now() - interval '3 hours'
            AND p.noted_fix > now() - interval '72 hours' AND v.time > now() - interval '72 hours'
            AND v.unit = d.unit AND v.time BETWEEN p.noted_fix AND p.noted_fix + interval '30 minutes' AND v.has_fix
        ORDER BY v.time DESC LIMIT 1)
        UNION ALL
        (SELECT * FROM report_values v
        WHERE p.noted_fix <= now() - interval '72 hours'
            AND v.unit = d.unit AND v.time BETWEEN p.noted_fix AND p.noted_fix + interval '30 minutes' AND v.has_fix
        ORDER BY v.time DESC LIMIT 1)
    ) r;
END $$;
