-- The same tables as in the Postgres migration, which explains them.

CREATE TABLE account_changes (
    part INTEGER NOT NULL,
    height INTEGER NOT NULL,
    entries BLOB NOT NULL,
    PRIMARY KEY (part, height)
) STRICT;

CREATE TABLE history_runs (
    run INTEGER NOT NULL,
    address BLOB NOT NULL,
    height INTEGER NOT NULL,
    position INTEGER NOT NULL,
    entries BLOB NOT NULL,
    PRIMARY KEY (run, address, height, position)
) STRICT;
