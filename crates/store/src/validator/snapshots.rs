//! Stored snapshots: saving, reading and removing them, and making one the state.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use proxima_ledger::{
    CertifiedBatch, Escrow, Height, TransferId,
    snapshot::{CertifiedManifest, Chunk, StoredSnapshots, VerifiedManifest},
};

use super::{
    Reader, accounts,
    checkpoint::escrow_row,
    commit,
    outbox::{self, Batches, Delivered},
    recovery::read_table,
};
use crate::{
    StoreError,
    pool::Pool,
    sql::{Change, Value},
};

pub(super) fn save(change: &mut Change, manifest: &VerifiedManifest, chunks: &[(u32, Arc<Chunk>)]) {
    let height = || Value::count(manifest.height().0);
    let rows = (chunks.iter())
        .map(|(index, chunk)| [height(), Value::Int((*index).into()), Value::sealed(chunk)]);
    change.insert_new(
        "snapshots",
        [[height(), Value::sealed(manifest.certified())]],
    );
    change.insert_new("snapshot_chunks", rows);
}

pub(super) fn discard(change: &mut Change, height: Height) {
    for table in ["snapshots", "snapshot_chunks"] {
        change.delete(table, "height = c0", [[Value::count(height.0)]]);
    }
}

pub(super) async fn chunk(
    pool: &Pool,
    height: Height,
    index: u32,
) -> Result<Option<Chunk>, StoreError> {
    let sql = "SELECT chunk FROM snapshot_chunks WHERE height = $1 AND number = $2";
    let parameters = [Value::count(height.0), Value::Int(index.into())];
    let row = pool.query(sql, &parameters).await?.pop();
    (row.map(|row| row.open(0, "a chunk of a snapshot"))).transpose()
}

pub(super) async fn load(reader: &Reader) -> Result<StoredSnapshots, StoreError> {
    let sql =
        "SELECT manifest, (SELECT count(*) FROM snapshot_chunks WHERE height = snapshots.height)
        FROM snapshots ORDER BY height";
    let damaged = |cause| StoreError::Corrupt(format!("a snapshot is not valid: {cause}"));
    let mut stored = StoredSnapshots {
        oldest_block: reader.oldest_block(),
        ..StoredSnapshots::default()
    };
    for row in reader.pool().query(sql, &[]).await? {
        let certified: CertifiedManifest = row.open(0, "a snapshot's manifest")?;
        let manifest = certified.verify_own(reader.chain()).map_err(damaged)?;
        let height = manifest.height();
        if height <= reader.height() && row.count(1)? == u64::from(manifest.chunk_count()) {
            stored.held.push(manifest);
            continue;
        }
        let mut chunks = BTreeMap::new();
        for index in 0..manifest.chunk_count() {
            if let Some(chunk) = chunk(reader.pool(), height, index).await? {
                manifest.check_chunk(index, &chunk).map_err(damaged)?;
                chunks.insert(index, Arc::new(chunk));
            }
        }
        stored.unfinished.push((manifest, chunks));
    }
    Ok(stored)
}

/// A snapshot that is about to replace the state.
pub(super) struct Installation<'a> {
    pub manifest: &'a VerifiedManifest,
    chunks: &'a [Arc<Chunk>],
    outbox: Batches,
    /// The cursors that go with its outbox.
    pub delivered: Delivered,
}

impl<'a> Installation<'a> {
    pub fn new(
        manifest: &'a VerifiedManifest,
        chunks: &'a [Arc<Chunk>],
        outbox: &[CertifiedBatch],
    ) -> Result<Self, StoreError> {
        let outbox = outbox.iter().cloned().map(outbox::with_id);
        let outbox: Batches = outbox.collect::<Result<_, _>>()?;
        Ok(Self {
            manifest,
            chunks,
            delivered: Delivered::before(outbox.keys().copied(), &manifest.tip.header.sent),
            outbox,
        })
    }

    /// Adds all but the checkpoint's own row. No key is both deleted and inserted, since Postgres
    /// takes the steps of a change in no fixed order.
    pub async fn write(&self, change: &mut Change, pool: &Pool) -> Result<(), StoreError> {
        let (tip, chunks) = (&self.manifest.tip, self.chunks.iter());
        let accounts = chunks.clone().flat_map(|chunk| chunk.accounts());
        accounts::replace(change, tip.header.height, accounts);

        let escrows = chunks.flat_map(|chunk| chunk.escrows());
        let kept: BTreeSet<_> = escrows.clone().map(|(id, _)| id).collect();
        let stored: Vec<(TransferId, Escrow)> = read_table(pool, "escrows").await?;
        let gone = stored.iter().filter(|(id, _)| !kept.contains(id));
        change.delete(
            "escrows",
            "key = c0",
            gone.map(|(id, _)| [Value::key(id.0)]),
        );
        change.put("escrows", escrows.map(|(id, it)| escrow_row(id, it)));

        outbox::write(change, &self.delivered, &self.outbox);

        // The block lies in a gap, so nothing but a restart reads this row.
        change.insert("chain", [commit::chain_row(tip, &[])]);
        Ok(())
    }
}
