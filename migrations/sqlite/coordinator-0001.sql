-- The tables of ../postgres/coordinator-0001.sql, which explains them.
CREATE TABLE exchanges (
    source INTEGER NOT NULL,
    destination INTEGER NOT NULL,
    mode TEXT NOT NULL,
    number INTEGER NOT NULL,
    items INTEGER NOT NULL,
    conflicts INTEGER NOT NULL,
    replica INTEGER NOT NULL,
    call INTEGER NOT NULL,
    PRIMARY KEY (source, destination, mode, number)
) STRICT, WITHOUT ROWID;

CREATE TABLE replicas (id INTEGER PRIMARY KEY, api_url TEXT NOT NULL, seen_ms INTEGER NOT NULL) STRICT;
