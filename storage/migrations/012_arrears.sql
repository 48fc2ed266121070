-- Stretches with late reports that are stored, and whose events are still to be worked out. See storage/arrears.py.

CREATE TABLE arrears (
    since timestamptz NOT NULL,
    until timestamptz NOT NULL,
    unit integer NOT NULL
);
CREATE INDEX ON arrears (unit, since);
