-- Times are milliseconds of UTC since 1970. Values are hundredths.

CREATE TABLE network (
    fingerprint TEXT NOT NULL,  -- a hash of the key and of what indexes mean
    period_ms INTEGER NOT NULL,
    summary INTEGER NOT NULL,
    health_every INTEGER NOT NULL,
    emulated INTEGER NOT NULL,
    readings_end_ms INTEGER  -- after which an emulation only drains
);

CREATE TABLE nodes (
    node INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    x REAL NOT NULL,
    y REAL NOT NULL,
    sink INTEGER NOT NULL
);

CREATE TABLE sensors (sensor INTEGER PRIMARY KEY, name TEXT NOT NULL, unit TEXT NOT NULL);

CREATE TABLE sinks (
    node INTEGER PRIMARY KEY,
    boot INTEGER NOT NULL,
    cycle INTEGER NOT NULL,
    heard_ms INTEGER NOT NULL,
    pace REAL  -- true seconds in one second of its clock, once measured
);

-- Sinks that cannot hear each other keep separate time, so each has its own rows. `via` is the
-- sink's node, here and in the tables below.
CREATE TABLE cycles (
    cycle INTEGER NOT NULL,
    via INTEGER NOT NULL,
    started_ms INTEGER NOT NULL,
    -- An anchor: at this UTC, a sink said that the cycle was this old by its own clock.
    anchor_ms INTEGER,
    anchor_age_ms INTEGER,
    PRIMARY KEY (cycle, via)
) WITHOUT ROWID;
CREATE INDEX cycles_by_time ON cycles (started_ms);
CREATE INDEX anchors ON cycles (via, cycle) WHERE anchor_ms IS NOT NULL;

-- Ids follow the order of arrival. The key starts with the cycle so that both trees grow at
-- their ends, and a commit writes a few pages however many nodes there are.
CREATE TABLE samples (
    id INTEGER PRIMARY KEY,
    cycle INTEGER NOT NULL,
    node INTEGER NOT NULL,
    sensor INTEGER NOT NULL,
    value INTEGER NOT NULL,
    alarm INTEGER NOT NULL,
    received_cycle INTEGER NOT NULL,
    received_ms INTEGER NOT NULL,
    via INTEGER NOT NULL
);
CREATE UNIQUE INDEX samples_once ON samples (cycle, node, sensor);
CREATE INDEX alarms ON samples (cycle) WHERE alarm;

CREATE TABLE latest (
    node INTEGER NOT NULL,
    sensor INTEGER NOT NULL,
    cycle INTEGER NOT NULL,
    sample INTEGER NOT NULL,
    PRIMARY KEY (node, sensor)
) WITHOUT ROWID;

CREATE TABLE summary_parts (
    id INTEGER PRIMARY KEY,
    cycle INTEGER NOT NULL,
    node INTEGER NOT NULL,
    sensor INTEGER NOT NULL,
    serial INTEGER NOT NULL,
    count INTEGER NOT NULL,
    min INTEGER NOT NULL,
    max INTEGER NOT NULL,
    sum INTEGER NOT NULL,
    received_cycle INTEGER NOT NULL,
    received_ms INTEGER NOT NULL,
    via INTEGER NOT NULL
);
CREATE UNIQUE INDEX summary_parts_once ON summary_parts (cycle, sensor, node, serial);

-- Each node's last report, whose two halves may travel apart.
CREATE TABLE health (
    node INTEGER PRIMARY KEY,
    reported_ms INTEGER NOT NULL,
    queue_cycle INTEGER NOT NULL DEFAULT -1,
    queued INTEGER,
    dropped INTEGER,
    link_cycle INTEGER NOT NULL DEFAULT -1,
    retries INTEGER,
    clock_error_ms INTEGER,
    battery_mv INTEGER
);

-- Records that came with the right key but fit nowhere above.
CREATE TABLE set_aside (
    reason TEXT NOT NULL,
    record BLOB NOT NULL,
    received_cycle INTEGER NOT NULL,
    received_ms INTEGER NOT NULL,
    UNIQUE (received_cycle, record)
);

CREATE TABLE log (
    id INTEGER PRIMARY KEY,
    at_ms INTEGER NOT NULL,
    link TEXT NOT NULL,
    source TEXT NOT NULL,  -- 'board' or 'gateway'
    message TEXT NOT NULL
);

-- How far each MQTT destination has acknowledged.
CREATE TABLE cursors (
    name TEXT PRIMARY KEY,
    sample INTEGER NOT NULL,
    summary_part INTEGER NOT NULL
);

CREATE VIEW readings AS
SELECT
    nodes.name AS node,
    cycle,
    sensors.name AS sensor,
    value / 100.0 AS value,
    strftime('%Y-%m-%dT%H:%M:%fZ', started_ms / 1000.0, 'unixepoch') AS sampled_at,
    strftime('%Y-%m-%dT%H:%M:%fZ', received_ms / 1000.0, 'unixepoch') AS received_at,
    alarm
FROM samples JOIN cycles USING (cycle, via) JOIN nodes USING (node) JOIN sensors USING (sensor);
