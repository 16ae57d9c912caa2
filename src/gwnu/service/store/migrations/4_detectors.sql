-- Format version 4 knows whose each neutrino is. All earlier ones are IceCube's.

ALTER TABLE neutrinos ADD COLUMN detector TEXT NOT NULL DEFAULT 'icecube';
ALTER TABLE neutrinos ADD COLUMN alias TEXT;  -- another id, by which it may be retracted
CREATE INDEX neutrinos_by_detector ON neutrinos (sample, scope, detector, time_s);
CREATE INDEX neutrinos_by_alias ON neutrinos (alias) WHERE alias IS NOT NULL;

-- The detectors, with spaces between, that a final has gone out without waiting for.
ALTER TABLE series ADD COLUMN awaited TEXT NOT NULL DEFAULT '';
