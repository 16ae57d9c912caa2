-- Format version 1. Times are POSIX seconds.

CREATE TABLE facts (key TEXT PRIMARY KEY, value) WITHOUT ROWID;

-- Every message as it arrived. The bytes lie apart, so that a change of state does not rewrite them.
CREATE TABLE inputs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    digest TEXT NOT NULL UNIQUE,
    source TEXT NOT NULL,
    origin TEXT NOT NULL,
    received_s REAL NOT NULL,
    state TEXT NOT NULL DEFAULT 'new' CHECK (state IN ('new', 'read', 'rejected')),
    attempts INTEGER NOT NULL DEFAULT 0,
    test INTEGER NOT NULL DEFAULT 0,
    error TEXT
);
CREATE INDEX inputs_by_age ON inputs (test, received_s);
CREATE INDEX inputs_not_read ON inputs (state) WHERE state != 'read';
CREATE TABLE payloads (
    input INTEGER PRIMARY KEY REFERENCES inputs ON DELETE CASCADE,
    data BLOB NOT NULL
);

-- scope is '' for real neutrinos, 'test' for test ones, and the event for IceCube's follow-up lists.
-- A retracted neutrino keeps its row, with no time.
CREATE TABLE neutrinos (
    sample TEXT NOT NULL,
    scope TEXT NOT NULL,
    id TEXT NOT NULL,
    received_s REAL NOT NULL,
    time_s REAL,
    ra_deg REAL,
    dec_deg REAL,
    sigma_deg REAL,
    energy_gev REAL,
    signalness REAL,
    revision INTEGER,
    PRIMARY KEY (sample, scope, id)
) WITHOUT ROWID;
CREATE INDEX neutrinos_by_time ON neutrinos (sample, scope, time_s);
CREATE INDEX neutrinos_by_age ON neutrinos (received_s);

-- name is the superevent's id, with '-test' added to a test that borrows a real one.
CREATE TABLE events (
    name TEXT PRIMARY KEY,
    superevent_id TEXT NOT NULL,
    test INTEGER NOT NULL,
    touched_s REAL NOT NULL,
    retracted INTEGER NOT NULL DEFAULT 0,
    alert INTEGER,               -- the newest one with a usable map
    gw_time_s REAL,
    urgent INTEGER NOT NULL DEFAULT 0,
    list_created_s REAL          -- of IceCube's newest follow-up
) WITHOUT ROWID;
CREATE INDEX events_by_time ON events (gw_time_s);
CREATE INDEX events_by_age ON events (touched_s);

CREATE TABLE alerts (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    event TEXT NOT NULL REFERENCES events ON DELETE CASCADE,
    kind TEXT NOT NULL,
    created_s REAL NOT NULL,
    trigger TEXT,                -- JSON
    input INTEGER NOT NULL REFERENCES inputs,
    position INTEGER NOT NULL,   -- among the input's messages
    map_input INTEGER REFERENCES inputs,
    skymap_name TEXT,
    error TEXT                   -- why its map cannot be used
);
CREATE INDEX alerts_by_event ON alerts (event);
CREATE INDEX alerts_by_input ON alerts (input);
CREATE INDEX alerts_by_map ON alerts (map_input);

-- One search: an event and a sample. It needs scoring while scored < changes.
CREATE TABLE series (
    event TEXT NOT NULL REFERENCES events ON DELETE CASCADE,
    sample TEXT NOT NULL,
    changes INTEGER NOT NULL DEFAULT 1,
    changed_s REAL NOT NULL,
    scored INTEGER NOT NULL DEFAULT 0,
    final INTEGER NOT NULL DEFAULT 0,
    settled INTEGER NOT NULL DEFAULT 0,  -- final, with the neutrino sources caught up
    review_s REAL,                       -- when a silence that has begun becomes implausible
    tail INTEGER NOT NULL DEFAULT 0,     -- waits for the deep trials
    strikes INTEGER NOT NULL DEFAULT 0,
    error TEXT,                          -- why it is set aside
    PRIMARY KEY (event, sample)
) WITHOUT ROWID;
CREATE INDEX series_open ON series (changed_s)
    WHERE error IS NULL AND (scored < changes OR NOT settled OR review_s IS NOT NULL);
CREATE INDEX series_set_aside ON series (event) WHERE error IS NOT NULL;

CREATE TABLE notices (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL,
    event TEXT NOT NULL REFERENCES events ON DELETE CASCADE,
    sample TEXT NOT NULL,
    issued_s REAL NOT NULL,
    body TEXT NOT NULL
);
CREATE INDEX notices_by_series ON notices (event, sample);

CREATE TABLE results (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    event TEXT NOT NULL REFERENCES events ON DELETE CASCADE,
    sample TEXT NOT NULL,
    alert INTEGER NOT NULL,
    scored_s REAL NOT NULL,
    final INTEGER NOT NULL,
    notice INTEGER,
    result TEXT NOT NULL,        -- JSON
    arrays BLOB                  -- joint map and background; kept if published or the latest
);
CREATE INDEX results_by_series ON results (event, sample);

CREATE TABLE outbox (
    notice INTEGER NOT NULL REFERENCES notices ON DELETE CASCADE,
    sink TEXT NOT NULL,
    state TEXT NOT NULL DEFAULT 'pending' CHECK (state IN ('pending', 'sent', 'parked')),
    error TEXT,
    PRIMARY KEY (notice, sink)
) WITHOUT ROWID;
CREATE INDEX outbox_not_sent ON outbox (sink, state, notice) WHERE state != 'sent';

-- When each source was connected and, if it has one, had a heartbeat.
CREATE TABLE heard (source TEXT NOT NULL, start_s REAL NOT NULL, stop_s REAL NOT NULL);
CREATE INDEX heard_by_time ON heard (source, stop_s);
