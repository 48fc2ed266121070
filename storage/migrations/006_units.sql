-- Drivers and their shifts, firmware and its roll-outs, and what units upload of their black boxes.

CREATE TABLE drivers (
    number integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id text COLLATE "C" NOT NULL UNIQUE,
    name text,
    licence text,
    licence_class text,
    licence_expires date,
    phone text,
    disabled boolean NOT NULL DEFAULT false,
    created_at timestamptz NOT NULL DEFAULT now()
);

-- Apart, so that `drivers` can be shown to analysts.
CREATE TABLE driver_pins (
    driver integer PRIMARY KEY REFERENCES drivers,
    hash text NOT NULL
);

-- Who drives a unit from `since` until its next row. NULL is nobody.
CREATE TABLE driver_shifts (
    unit integer NOT NULL REFERENCES devices,
    since timestamptz NOT NULL,
    driver integer REFERENCES drivers,
    PRIMARY KEY (unit, since)
);
CREATE INDEX ON driver_shifts (driver, since);

-- An attempt is a keyed hash of the whole question, so that a frame which comes again counts once.
CREATE TABLE wrong_pins (
    unit integer NOT NULL,
    attempt text NOT NULL,
    received timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (unit, attempt)
);

CREATE TABLE firmware_images (
    version integer PRIMARY KEY,
    signer bytea NOT NULL,
    sha256 bytea NOT NULL,
    published_by text NOT NULL,
    published_at timestamptz NOT NULL DEFAULT now(),
    image bytea NOT NULL
);
-- Uncompressed, so that a chunk is read without the rest.
ALTER TABLE firmware_images ALTER image SET STORAGE EXTERNAL;

-- With no group, it is for the whole fleet.
CREATE TABLE rollouts (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    version integer NOT NULL REFERENCES firmware_images,
    group_name text,
    started_by text NOT NULL,
    started_at timestamptz NOT NULL DEFAULT now(),
    stopped_at timestamptz
);

-- What each unit said when it last asked for an update.
CREATE TABLE unit_firmware (
    unit integer PRIMARY KEY REFERENCES devices,
    running bigint NOT NULL,
    failed bigint,
    asked_at timestamptz NOT NULL
);

CREATE TABLE black_box_pieces (
    unit integer NOT NULL REFERENCES devices,
    time timestamptz NOT NULL,
    until timestamptz NOT NULL,
    channel smallint NOT NULL,
    step bigint NOT NULL,
    samples bytea NOT NULL,
    PRIMARY KEY (unit, channel, time, until)
);
