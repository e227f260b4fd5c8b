//! A certified snapshot on its way into the store.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use proxima_ledger::snapshot::{Chunk, SnapshotWrite, VerifiedManifest};

/// The most chunks in one write, which keeps it short beside a commit.
const CHUNKS_PER_WRITE: usize = 8;

/// A manifest and those of its chunks that are known. Each has been checked against it.
pub struct Draft {
    pub manifest: VerifiedManifest,
    pub chunks: BTreeMap<u32, Arc<Chunk>>,
    unwritten: BTreeSet<u32>,
    is_manifest_written: bool,
}

impl Draft {
    pub fn new(manifest: VerifiedManifest) -> Self {
        Self {
            manifest,
            chunks: BTreeMap::new(),
            unwritten: BTreeSet::new(),
            is_manifest_written: false,
        }
    }

    /// One that the store holds this much of already.
    pub fn stored(manifest: VerifiedManifest, chunks: BTreeMap<u32, Arc<Chunk>>) -> Self {
        Self {
            chunks,
            is_manifest_written: true,
            ..Self::new(manifest)
        }
    }

    pub fn add(&mut self, index: u32, chunk: Arc<Chunk>) {
        self.chunks.insert(index, chunk);
        self.unwritten.insert(index);
    }

    pub fn missing(&self) -> impl Iterator<Item = u32> {
        (0..self.manifest.chunk_count()).filter(|index| !self.chunks.contains_key(index))
    }

    pub fn is_whole(&self) -> bool {
        self.chunks.len() == self.manifest.chunk_roots.len()
    }

    /// Whether all that is known has gone into a write.
    pub fn is_written(&self) -> bool {
        self.is_manifest_written && self.unwritten.is_empty()
    }

    pub fn next_write(&mut self) -> Option<SnapshotWrite> {
        if self.is_written() {
            return None;
        }
        self.is_manifest_written = true;
        let indexes = std::iter::from_fn(|| self.unwritten.pop_first()).take(CHUNKS_PER_WRITE);
        let chunks = indexes.map(|index| (index, self.chunks[&index].clone()));
        Some(SnapshotWrite::Save {
            manifest: self.manifest.clone(),
            chunks: chunks.collect(),
        })
    }
}
