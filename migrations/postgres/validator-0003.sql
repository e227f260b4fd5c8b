-- Certified snapshots. One is whole when it has every chunk that its manifest lists.
CREATE TABLE snapshots (
    height bigint PRIMARY KEY,
    manifest bytea NOT NULL
);

CREATE TABLE snapshot_chunks (
    height bigint NOT NULL,
    number bigint NOT NULL,
    chunk bytea NOT NULL,
    PRIMARY KEY (height, number)
);

ALTER TABLE snapshots ALTER manifest SET STORAGE EXTERNAL;
ALTER TABLE snapshot_chunks ALTER chunk SET STORAGE EXTERNAL;

-- `gaps` says which blocks were pruned or passed over; NULL means none. Every change to snapshots or
-- gaps moves `revision` on, as a commit does the owner's `sequence`.
ALTER TABLE checkpoint ADD revision bigint NOT NULL DEFAULT 0, ADD gaps bytea;
