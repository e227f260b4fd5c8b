-- The same column as in the Postgres migration, which explains it.

ALTER TABLE owner ADD delivered BLOB;
