-- Format version 3 remembers what was published, and to whom, for longer than the events.

-- The last word on each series. It can be trusted only in its era, which a restore ends.
CREATE TABLE ledger (
    event TEXT NOT NULL,
    sample TEXT NOT NULL,
    test INTEGER NOT NULL,
    record_number INTEGER NOT NULL,
    era INTEGER NOT NULL,
    issued_s REAL NOT NULL,
    archival INTEGER NOT NULL,
    retracted INTEGER NOT NULL,
    alert_created_s REAL NOT NULL,  -- of the GW alert that it used
    PRIMARY KEY (event, sample)
) WITHOUT ROWID;
INSERT INTO ledger
SELECT event, sample, test, count(*), 0, max(issued_s), 0, retracted,
    coalesce((SELECT created_s FROM alerts WHERE id = events.alert), 0)
FROM notices JOIN events ON name = event GROUP BY event, sample;

-- The sinks that follow a series, each with the last notice that was queued for it.
CREATE TABLE followers (
    event TEXT NOT NULL,
    sample TEXT NOT NULL,
    sink TEXT NOT NULL,
    notice INTEGER NOT NULL,
    PRIMARY KEY (event, sample, sink)
) WITHOUT ROWID;
INSERT INTO followers
SELECT event, sample, sink, max(number) FROM outbox JOIN notices ON number = notice
GROUP BY event, sample, sink;

-- A digest of where each sink leads, by which it is known under a new name.
CREATE TABLE sinks (name TEXT PRIMARY KEY, address TEXT, configured INTEGER NOT NULL) WITHOUT ROWID;
INSERT INTO sinks SELECT DISTINCT sink, NULL, 1 FROM outbox;

-- Earlier versions forgot what they pruned, which was all older than this.
INSERT INTO facts
SELECT 'blind until', coalesce(
    (SELECT min(touched_s) FROM events WHERE NOT test), 86400 * (julianday('now') - 2440587.5))
FROM sqlite_sequence WHERE name = 'notices' AND seq > (SELECT count(*) FROM notices);

ALTER TABLE events ADD COLUMN heard_s REAL NOT NULL DEFAULT 0;  -- when it was first heard of
ALTER TABLE events ADD COLUMN revived INTEGER NOT NULL DEFAULT 0;  -- it had been pruned
UPDATE events SET heard_s = coalesce(
    (SELECT min(received_s) FROM alerts JOIN inputs ON inputs.id = input WHERE event = name),
    touched_s);

ALTER TABLE outbox RENAME TO old_outbox;
DROP INDEX outbox_not_sent;
CREATE TABLE outbox (
    notice INTEGER NOT NULL REFERENCES notices ON DELETE CASCADE,
    sink TEXT NOT NULL,
    state TEXT NOT NULL DEFAULT 'pending'
        CHECK (state IN ('pending', 'sent', 'parked', 'discarded')),
    error TEXT,
    sent_s REAL,
    PRIMARY KEY (notice, sink)
) WITHOUT ROWID;
INSERT INTO outbox SELECT notice, sink, state, error, NULL FROM old_outbox;
DROP TABLE old_outbox;
CREATE INDEX outbox_not_sent ON outbox (sink, state, notice) WHERE state IN ('pending', 'parked');
