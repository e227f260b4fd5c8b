-- The same tables and columns as in the Postgres migration, which explains them.

CREATE TABLE snapshots (height INTEGER PRIMARY KEY, manifest BLOB NOT NULL) STRICT;

CREATE TABLE snapshot_chunks (
    height INTEGER NOT NULL,
    number INTEGER NOT NULL,
    chunk BLOB NOT NULL,
    PRIMARY KEY (height, number)
) STRICT;

ALTER TABLE checkpoint ADD revision INTEGER NOT NULL DEFAULT 0;
ALTER TABLE checkpoint ADD gaps BLOB;
