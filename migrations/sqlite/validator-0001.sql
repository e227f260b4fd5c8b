-- The tables of ../postgres/validator-0001.sql, which explains them. Those that lose rows keep
-- their rowid, because bulk deletes go by it.
CREATE TABLE owner (epoch INTEGER NOT NULL, sequence INTEGER NOT NULL, safety BLOB) STRICT;
INSERT INTO owner VALUES (0, 0, NULL);

CREATE TABLE bodies (
    height INTEGER NOT NULL,
    hash BLOB NOT NULL,
    body BLOB NOT NULL,
    PRIMARY KEY (height, hash)
) STRICT;

CREATE TABLE chain (
    height INTEGER PRIMARY KEY,
    hash BLOB NOT NULL,
    header BLOB NOT NULL,
    outcomes BLOB NOT NULL
) STRICT;

CREATE TABLE outbox (
    destination INTEGER NOT NULL,
    mode INTEGER NOT NULL,
    number INTEGER NOT NULL,
    batch BLOB NOT NULL,
    PRIMARY KEY (destination, mode, number)
) STRICT;

CREATE TABLE checkpoint (epoch INTEGER NOT NULL, height INTEGER NOT NULL) STRICT;
INSERT INTO checkpoint VALUES (0, 0);

CREATE TABLE accounts (key BLOB PRIMARY KEY, value BLOB NOT NULL) STRICT, WITHOUT ROWID;

CREATE TABLE escrows (key BLOB PRIMARY KEY, value BLOB NOT NULL) STRICT;

CREATE TABLE lookup_runs (
    run INTEGER PRIMARY KEY,
    shift INTEGER NOT NULL,
    size INTEGER NOT NULL
) STRICT;

CREATE TABLE lookup (
    run INTEGER NOT NULL,
    bucket INTEGER NOT NULL,
    entries BLOB NOT NULL,
    PRIMARY KEY (run, bucket)
) STRICT;

CREATE TABLE history (
    address BLOB NOT NULL,
    height INTEGER NOT NULL,
    position INTEGER NOT NULL,
    entries BLOB NOT NULL,
    PRIMARY KEY (address, height, position)
) STRICT;
