-- The latest final block, which every commit sets. Without it, a `chain` that has lost its last row
-- looks like a shorter one.
ALTER TABLE owner ADD height bigint NOT NULL DEFAULT 0;
UPDATE owner SET height = (SELECT coalesce(max(chain.height), 0) FROM chain);

-- The checksum of the accounts and escrows at the checkpoint's height, as they were in memory. While
-- it is NULL, a start checks them in slower ways.
ALTER TABLE checkpoint ADD checksum bigint;
