//! Stored snapshots: saving, reading and removing them, and making one the state.

use std::{collections::BTreeMap, sync::Arc};

use proxima_ledger::{
    CertifiedBatch, Chain, Height, State, StateChecksum,
    snapshot::{CertifiedManifest, Chunk, SnapshotError, StoredSnapshots, VerifiedManifest},
};

use super::{
    Reader, commit,
    outbox::{self, Batches, Delivered},
    state,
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

/// Each manifest by height, and whether all its chunks are there.
pub(super) async fn manifests(
    pool: &Pool,
    chain: &Chain,
) -> Result<Vec<(VerifiedManifest, bool)>, StoreError> {
    let sql =
        "SELECT manifest, (SELECT count(*) FROM snapshot_chunks WHERE height = snapshots.height)
        FROM snapshots ORDER BY height";
    let mut manifests = Vec::new();
    for row in pool.query(sql, &[]).await? {
        let certified: CertifiedManifest = row.open(0, "a snapshot's manifest")?;
        let manifest = certified.verify_own(chain).map_err(damaged)?;
        let is_whole = row.count(1)? == u64::from(manifest.chunk_count());
        manifests.push((manifest, is_whole));
    }
    Ok(manifests)
}

pub(super) async fn load(reader: &Reader) -> Result<StoredSnapshots, StoreError> {
    let mut stored = StoredSnapshots {
        oldest_block: reader.oldest_block(),
        ..StoredSnapshots::default()
    };
    let pool = reader.pinned_pool();
    for (manifest, is_whole) in manifests(&pool, &reader.chain).await? {
        if is_whole && manifest.height() <= reader.height() {
            stored.held.push(manifest);
        } else {
            let chunks = checked_chunks(&pool, &manifest).await?;
            stored.unfinished.push((manifest, chunks));
        }
    }
    Ok(stored)
}

/// The state that a whole snapshot holds.
pub(super) async fn state(
    pool: &Pool,
    chain: &Arc<Chain>,
    manifest: &VerifiedManifest,
) -> Result<State, StoreError> {
    let chunks = checked_chunks(pool, manifest).await?;
    let state = manifest.state(chain.clone(), chunks.values().map(Arc::as_ref));
    state.ok_or_else(|| StoreError::Corrupt("a snapshot lacks a chunk".into()))
}

async fn checked_chunks(
    pool: &Pool,
    manifest: &VerifiedManifest,
) -> Result<BTreeMap<u32, Arc<Chunk>>, StoreError> {
    let mut chunks = BTreeMap::new();
    for index in 0..manifest.chunk_count() {
        if let Some(chunk) = chunk(pool, manifest.height(), index).await? {
            manifest.check_chunk(index, &chunk).map_err(damaged)?;
            chunks.insert(index, Arc::new(chunk));
        }
    }
    Ok(chunks)
}

fn damaged(cause: SnapshotError) -> StoreError {
    StoreError::Corrupt(format!("a snapshot is not valid: {cause}"))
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
        let outbox: Batches = outbox
            .iter()
            .cloned()
            .map(outbox::with_id)
            .collect::<Result<_, _>>()?;
        Ok(Self {
            manifest,
            chunks,
            delivered: Delivered::before(outbox.keys().copied(), &manifest.tip.header.sent),
            outbox,
        })
    }

    pub fn checksum(&self) -> StateChecksum {
        let accounts = self.chunks.iter().flat_map(|chunk| chunk.accounts());
        let escrows = self.chunks.iter().flat_map(|chunk| chunk.escrows());
        (accounts.map(|(address, it)| StateChecksum::of_account(address, it)))
            .chain(escrows.map(|(id, it)| StateChecksum::of_escrow(id, it)))
            .sum()
    }

    /// Adds all but the checkpoint's own row.
    pub async fn write(&self, change: &mut Change, pool: &Pool) -> Result<(), StoreError> {
        let tip = &self.manifest.tip;
        let accounts = Vec::from_iter(self.chunks.iter().flat_map(|chunk| chunk.accounts()));
        let escrows = Vec::from_iter(self.chunks.iter().flat_map(|chunk| chunk.escrows()));
        let (accounts, escrows) = (accounts.into_iter(), escrows.into_iter());
        state::replace(change, pool, tip.header.height, accounts, escrows).await?;
        outbox::write(change, &self.delivered, &self.outbox);
        // If the row is new, its block lies in a gap, and nothing but a restart reads it.
        change.insert_new("chain", [commit::chain_row(tip, &[])]);
        Ok(())
    }
}
