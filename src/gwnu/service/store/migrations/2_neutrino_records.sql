-- Format version 2 keeps every record of a neutrino. Which of them stands is decided on reading.

ALTER TABLE neutrinos RENAME TO old_neutrinos;
DROP INDEX neutrinos_by_time;
DROP INDEX neutrinos_by_age;

-- scope is '' for real neutrinos, 'test' for test ones, and the event for IceCube's follow-up lists.
CREATE TABLE neutrinos (
    number INTEGER PRIMARY KEY,
    sample TEXT NOT NULL,
    scope TEXT NOT NULL,
    id TEXT NOT NULL,
    kind TEXT NOT NULL CHECK (kind IN ('neutrino', 'retraction', 'unreadable')),
    received_s REAL NOT NULL,
    input INTEGER NOT NULL,      -- with position, the order of arrival, which a retry keeps
    position INTEGER NOT NULL,
    time_s REAL,
    ra_deg REAL,
    dec_deg REAL,
    sigma_deg REAL,
    energy_gev REAL,
    signalness REAL,
    revision INTEGER,
    time_step_s REAL,
    form TEXT,
    notes TEXT                   -- JSON
);

-- Version 1 kept neither how finely a time was written nor its input, so both are inferred.
INSERT INTO neutrinos
SELECT NULL, sample, scope, id, CASE WHEN time_s IS NULL THEN 'retraction' ELSE 'neutrino' END,
    received_s,
    coalesce((SELECT id FROM inputs WHERE test = (scope = 'test')
        AND inputs.received_s <= old_neutrinos.received_s
        ORDER BY inputs.received_s DESC LIMIT 1), 0),
    0, time_s, ra_deg, dec_deg, sigma_deg, energy_gev, signalness, revision,
    CASE WHEN time_s = round(time_s) THEN 1.0
        WHEN abs(time_s - round(time_s, 1)) < 1e-6 THEN 0.1
        WHEN abs(time_s - round(time_s, 2)) < 1e-6 THEN 0.01
        ELSE 0.001 END,
    CASE WHEN sample = 'alerts' THEN 'gcn json' ELSE 'table' END, '[]'
FROM old_neutrinos;
DROP TABLE old_neutrinos;

CREATE INDEX neutrinos_by_id ON neutrinos (sample, scope, id);
CREATE INDEX neutrinos_by_time ON neutrinos (sample, scope, time_s);
CREATE INDEX neutrinos_by_age ON neutrinos (received_s);
