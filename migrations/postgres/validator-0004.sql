-- The last batch of each lane that is proven delivered, which every commit sets. `outbox` then holds
-- only batches of blocks up to the checkpoint, and may hold delivered ones. While this is NULL, its
-- rows are exactly the undelivered batches.
ALTER TABLE owner ADD delivered bytea;

-- These tables are large, grow all the time, and are read only by key. A vacuum for their new rows
-- would free nothing, and no plan needs their statistics, but each would read them back from the disk.
-- Deleted rows, and transaction ids that grow old, still bring a vacuum.
DO $$
DECLARE name text;
BEGIN
    FOREACH name IN ARRAY ARRAY['bodies', 'chain', 'lookup', 'history_runs'] LOOP
        EXECUTE format('ALTER TABLE %I SET (autovacuum_analyze_threshold = 2000000000)', name);
        -- Before version 13 new rows bring no vacuum, and there is no such setting.
        IF current_setting('server_version_num')::integer >= 130000 THEN
            EXECUTE format('ALTER TABLE %I SET (autovacuum_vacuum_insert_threshold = -1,
                toast.autovacuum_vacuum_insert_threshold = -1)', name);
        END IF;
    END LOOP;
END $$;
