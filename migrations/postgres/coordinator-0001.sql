-- One row for each batch carried. `replica` and `call` say who inserted it, and so who counts it.
CREATE TABLE exchanges (
    source bigint NOT NULL,
    destination bigint NOT NULL,
    mode text NOT NULL,
    number bigint NOT NULL,
    items bigint NOT NULL,
    conflicts bigint NOT NULL,
    replica bigint NOT NULL,
    call bigint NOT NULL,
    PRIMARY KEY (source, destination, mode, number)
);

CREATE TABLE replicas (
    id bigint PRIMARY KEY,
    api_url text NOT NULL,
    seen_ms bigint NOT NULL
);
