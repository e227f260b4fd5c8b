//! What a validator asks its store to do about snapshots, and what it gets back after a restart.

use std::{collections::BTreeMap, sync::Arc};

use super::{Chunk, VerifiedManifest};
use crate::{CertifiedBatch, Height};

/// One durable change. A validator has at most one under way, and may repeat it after a restart.
#[derive(Clone, Debug)]
pub enum SnapshotWrite {
    /// Adds a snapshot's manifest, unless it is there, and some of its chunks by index.
    Save {
        manifest: VerifiedManifest,
        chunks: Vec<(u32, Arc<Chunk>)>,
    },
    /// Makes a saved snapshot the state, with `outbox` as all its undelivered batches. Every final
    /// block is durable by now, and none is written until this is.
    Install {
        manifest: VerifiedManifest,
        chunks: Vec<Arc<Chunk>>,
        outbox: Vec<CertifiedBatch>,
    },
    /// Removes the snapshot at this height.
    Discard(Height),
    /// Removes the blocks below `oldest`, with their lookups and history.
    Prune { oldest: Height },
}

/// The sum of all durable [`SnapshotWrite`]s.
#[derive(Clone, Debug)]
pub struct StoredSnapshots {
    /// The store has every block from this one on.
    pub oldest_block: Height,
    /// The snapshots that are whole, and not ahead of the chain.
    pub held: Vec<VerifiedManifest>,
    /// The others, each with the chunks that it has.
    pub unfinished: Vec<(VerifiedManifest, BTreeMap<u32, Arc<Chunk>>)>,
}

impl Default for StoredSnapshots {
    fn default() -> Self {
        Self {
            oldest_block: Height(1),
            held: Vec::new(),
            unfinished: Vec::new(),
        }
    }
}
