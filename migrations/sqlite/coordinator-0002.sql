-- The same table as in the Postgres migration, which explains it.
CREATE TABLE pruned_lanes (
    source INTEGER NOT NULL,
    destination INTEGER NOT NULL,
    mode TEXT NOT NULL,
    through INTEGER NOT NULL,
    PRIMARY KEY (source, destination, mode)
) STRICT, WITHOUT ROWID;
