-- The live map's feed, places, tasks and vehicles' photos.

-- Each batch's newest fixes, for a minute or two. See storage/live.py.
CREATE TABLE live_batches (
    id bigint GENERATED ALWAYS AS IDENTITY,
    writer bigint NOT NULL DEFAULT pg_current_xact_id()::text::bigint,
    fixes bytea NOT NULL
);
ALTER TABLE live_batches ALTER fixes SET STORAGE EXTERNAL;
CREATE INDEX ON live_batches (writer);

CREATE TABLE live_pruning (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    seen pg_snapshot NOT NULL DEFAULT pg_current_snapshot(),
    taken timestamptz NOT NULL DEFAULT now()
);
INSERT INTO live_pruning DEFAULT VALUES;

-- `identity`, the keys and the words are derived in storage/dispatch/places.py.
CREATE TABLE places (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    identity uuid NOT NULL UNIQUE,
    name text NOT NULL,
    lat double precision NOT NULL,
    lon double precision NOT NULL,
    address text,
    category text,
    keywords jsonb NOT NULL,
    name_key text COLLATE "C" NOT NULL,
    category_key text COLLATE "C",
    name_words tsvector NOT NULL,
    words tsvector NOT NULL
);
CREATE INDEX places_by_word ON places USING gin (words);
CREATE INDEX ON places (name_key, id);
CREATE INDEX ON places (category_key, category);
CREATE INDEX ON places (lat, lon);

-- A task keeps its own copy of its destination, so that a change of the place does not rewrite the past.
CREATE TABLE tasks (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    type text,
    description text,
    destination jsonb,
    unit integer REFERENCES devices,
    driver integer REFERENCES drivers,
    state text NOT NULL,
    -- The latest message about it to its vehicle.
    command integer REFERENCES commands,
    words tsvector NOT NULL DEFAULT '',
    version integer NOT NULL DEFAULT 0,
    created_by text NOT NULL,
    -- Whole milliseconds, because it is part of a page's cursor.
    created_at timestamptz NOT NULL DEFAULT date_trunc('milliseconds', clock_timestamp()),
    state_by text NOT NULL,
    state_at timestamptz NOT NULL DEFAULT clock_timestamp()
);
CREATE INDEX ON tasks (created_at, id);
CREATE INDEX ON tasks (unit, created_at);
CREATE INDEX ON tasks (driver, created_at);
CREATE INDEX ON tasks (unit) WHERE state IN ('assigned', 'accepted', 'arrived');
CREATE INDEX ON tasks USING gin (words);

CREATE TABLE task_log (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    task integer NOT NULL REFERENCES tasks ON DELETE CASCADE,
    time timestamptz NOT NULL DEFAULT clock_timestamp(),
    actor text NOT NULL,
    state text NOT NULL,
    unit integer,
    changed text[] NOT NULL,
    note text
);
CREATE INDEX ON task_log (task);

CREATE TABLE photos (
    unit integer PRIMARY KEY REFERENCES devices,
    jpeg bytea NOT NULL
);
ALTER TABLE photos ALTER jpeg SET STORAGE EXTERNAL;
