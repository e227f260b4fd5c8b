-- The same columns as in the Postgres migration, which explains them.

ALTER TABLE owner ADD height INTEGER NOT NULL DEFAULT 0;
UPDATE owner SET height = (SELECT coalesce(max(chain.height), 0) FROM chain);

ALTER TABLE checkpoint ADD checksum INTEGER;
