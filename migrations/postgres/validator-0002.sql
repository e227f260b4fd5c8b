-- A checkpoint now appends a few large rows to these two tables. It no longer writes to `accounts`
-- and `history`, which keep what they hold, and are read as the oldest layer.

-- The accounts of one part of the address space that the checkpoint at `height` changed.
CREATE TABLE account_changes (
    part bigint NOT NULL,
    height bigint NOT NULL,
    entries bytea NOT NULL,
    PRIMARY KEY (part, height)
);

-- A checkpoint's outcomes in order of account, keyed by its first block and the row's first entry.
CREATE TABLE history_runs (
    run bigint NOT NULL,
    address bytea NOT NULL,
    height bigint NOT NULL,
    position bigint NOT NULL,
    entries bytea NOT NULL,
    PRIMARY KEY (run, address, height, position)
) WITH (toast_tuple_target = 8160);

ALTER TABLE account_changes ALTER entries SET STORAGE EXTERNAL;
ALTER TABLE history_runs ALTER entries SET STORAGE EXTERNAL;
