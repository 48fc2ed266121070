-- People who sign in, what they sign in with, and the record of what they did.

CREATE TABLE users (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL,
    -- Names and phone numbers are compared in the forms of schemas/accounts.py.
    name_key text COLLATE "C" NOT NULL UNIQUE,
    role text NOT NULL,
    password_hash text,
    phone text,
    phone_key text UNIQUE,
    language text,
    driver integer REFERENCES drivers,
    disabled boolean NOT NULL DEFAULT false,
    -- Raised when what the user may see changes, which ends their live streams.
    revision integer NOT NULL DEFAULT 0,
    created_at timestamptz NOT NULL DEFAULT now(),
    signed_in_at timestamptz
);

CREATE TABLE user_vehicles (
    user_id integer REFERENCES users ON DELETE CASCADE,
    unit integer REFERENCES devices,
    PRIMARY KEY (user_id, unit)
);

-- Sessions, API tokens and sign-in links. `digest` is keyed with the master key; the secret itself is not kept.
-- A token with no user has a role of its own.
CREATE TABLE credentials (
    id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    digest bytea NOT NULL UNIQUE,
    kind text NOT NULL CHECK (kind IN ('session', 'token', 'link')),
    user_id integer REFERENCES users ON DELETE CASCADE,
    role text CHECK ((role IS NULL) <> (user_id IS NULL)),
    name text,
    created_by text,
    address text,
    by_link boolean NOT NULL DEFAULT false,
    -- Whole milliseconds, because it is part of a page's cursor.
    created_at timestamptz NOT NULL DEFAULT date_trunc('milliseconds', now()),
    expires_at timestamptz NOT NULL,
    used_at timestamptz
);
CREATE INDEX ON credentials (user_id);
CREATE INDEX ON credentials (expires_at);

-- The tokens of `rastro token` are stored nowhere, so it is their revocation that is kept.
CREATE TABLE revoked_tokens (
    id uuid PRIMARY KEY,
    revoked_at timestamptz NOT NULL DEFAULT now()
);
ALTER TABLE service ADD tokens_revoked_before timestamptz;

CREATE TABLE attempts (
    key text COLLATE "C" PRIMARY KEY,
    count integer NOT NULL,
    until timestamptz NOT NULL
);
CREATE INDEX ON attempts (until);

CREATE TABLE known_addresses (
    user_id integer REFERENCES users ON DELETE CASCADE,
    address text,
    seen_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (user_id, address)
);

-- No foreign key: an entry outlives its user.
CREATE TABLE audit_log (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    time timestamptz NOT NULL DEFAULT date_trunc('milliseconds', clock_timestamp()),
    action text NOT NULL,
    actor text,
    role text,
    user_id integer,
    credential uuid,
    address text,
    method text,
    path text,
    status smallint,
    details jsonb NOT NULL DEFAULT '{}'
);
CREATE INDEX ON audit_log (time, id);
CREATE INDEX ON audit_log (actor, time, id);
