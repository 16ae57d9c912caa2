-- Format version 5 keeps declared downtime. Times are POSIX seconds.

CREATE TABLE downtime (
    detector TEXT NOT NULL,
    start_s REAL NOT NULL,
    stop_s REAL NOT NULL,
    test INTEGER NOT NULL,
    reason TEXT NOT NULL,
    PRIMARY KEY (stop_s, start_s, detector, test)
);

-- Records with coarse times are rare, and may duplicate a record that is minutes away.
CREATE INDEX neutrinos_with_coarse_times ON neutrinos (sample, scope, time_s) WHERE time_step_s > 1;
