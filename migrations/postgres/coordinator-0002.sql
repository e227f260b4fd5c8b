-- A lane's rows up to `through` may be gone from `exchanges`, so none of those batches counts again.
CREATE TABLE pruned_lanes (
    source bigint NOT NULL,
    destination bigint NOT NULL,
    mode text NOT NULL,
    through bigint NOT NULL,
    PRIMARY KEY (source, destination, mode)
);
