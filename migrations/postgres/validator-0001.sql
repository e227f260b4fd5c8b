-- One row. Every commit moves `sequence` on, provided that `epoch` is still its own.
CREATE TABLE owner (
    epoch bigint NOT NULL,
    sequence bigint NOT NULL,
    safety bytea
);
INSERT INTO owner VALUES (0, 0, NULL);

-- Final blocks, and the blocks voted for at the next height.
CREATE TABLE bodies (
    height bigint NOT NULL,
    hash bytea NOT NULL,
    body bytea NOT NULL,
    PRIMARY KEY (height, hash)
);

CREATE TABLE chain (
    height bigint PRIMARY KEY,
    hash bytea NOT NULL,
    header bytea NOT NULL,
    outcomes bytea NOT NULL
);

CREATE TABLE outbox (
    destination bigint NOT NULL,
    mode bigint NOT NULL,
    number bigint NOT NULL,
    batch bytea NOT NULL,
    PRIMARY KEY (destination, mode, number)
);

-- One row: the height that the tables below have reached. It has its own copy of the epoch, so
-- that a checkpoint never locks the row that votes wait for.
CREATE TABLE checkpoint (
    epoch bigint NOT NULL,
    height bigint NOT NULL
);
INSERT INTO checkpoint VALUES (0, 0);

-- Half-empty pages let an update stay on its page and leave the index alone.
CREATE TABLE accounts (
    key bytea PRIMARY KEY,
    value bytea NOT NULL
) WITH (fillfactor = 50);

CREATE TABLE escrows (
    key bytea PRIMARY KEY,
    value bytea NOT NULL
);

CREATE TABLE lookup_runs (
    run bigint PRIMARY KEY,
    shift bigint NOT NULL,
    size bigint NOT NULL
);

CREATE TABLE lookup (
    run bigint NOT NULL,
    bucket bigint NOT NULL,
    entries bytea NOT NULL,
    PRIMARY KEY (run, bucket)
);

-- Keyed by the oldest entry of the row.
CREATE TABLE history (
    address bytea NOT NULL,
    height bigint NOT NULL,
    position bigint NOT NULL,
    entries bytea NOT NULL,
    PRIMARY KEY (address, height, position)
);

-- Hashes and signatures do not compress, so trying only costs time.
ALTER TABLE owner ALTER safety SET STORAGE EXTERNAL;
ALTER TABLE bodies ALTER body SET STORAGE EXTERNAL;
ALTER TABLE chain ALTER header SET STORAGE EXTERNAL, ALTER outcomes SET STORAGE EXTERNAL;
ALTER TABLE outbox ALTER batch SET STORAGE EXTERNAL;
ALTER TABLE lookup ALTER entries SET STORAGE EXTERNAL;
ALTER TABLE history ALTER entries SET STORAGE EXTERNAL;
ALTER TABLE history SET (toast_tuple_target = 8160);
