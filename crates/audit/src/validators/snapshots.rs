//! Asks one shard's validators for a snapshot to start from, and for its undelivered batches.

use std::cmp::Reverse;

use futures_util::future::join_all;
use proxima_ledger::{
    Chain, HeaderVerifier, Height, ShardId, State, ValidatorIndex, VerifiedBatch,
    exchange::BatchId,
    snapshot::{Chunk, SnapshotError, VerifiedManifest},
};

use super::{AuditedShard, AuditedValidator, Exclusion};
use crate::{FindingKind, ValidatorSource};

/// More than an honest validator holds.
const MAX_LISTED_SNAPSHOTS: usize = 16;
/// More than an honest answer has.
const MAX_BATCHES: usize = 256;

impl<S: ValidatorSource> AuditedShard<S> {
    /// The state of the newest snapshot, or else the earliest one after which some validator has
    /// every block. That is genesis unless all have pruned, and also if no snapshot can be had.
    pub async fn opening_state(&mut self, wants_newest: bool) -> Option<State> {
        let lists = self
            .present
            .iter()
            .map(|it| it.retry(|| it.node.snapshots()));
        let (lists, mut offers) = (join_all(lists).await, Vec::new());
        for (validator, list) in self.present.iter().zip(lists) {
            let Ok(list) = list else { continue };
            let listed = list.snapshots.iter().rev().take(MAX_LISTED_SNAPSHOTS);
            let heights = listed.map(|each| each.height).chain([Height(0)]);
            let usable = heights.filter(|height| height.next() >= list.oldest_block);
            offers.extend(usable.map(|height| (height, validator.index)));
        }
        match wants_newest {
            true => offers.sort_by_key(|(height, _)| Reverse(*height)),
            false => offers.sort_unstable(),
        }
        for (height, offerer) in offers.into_iter().take_while(|(it, _)| *it > Height(0)) {
            if let Some(state) = self.fetch_state(height, offerer).await {
                return Some(state);
            }
        }
        State::genesis(self.chain.clone(), self.shard)
    }

    /// Holds each validator's opening claim against the block that the replay starts after.
    pub fn check_opening_tips(&mut self, start: &State) {
        let check =
            |it: &AuditedValidator<S>| it.check_opening_tip(start.height(), start.tip_hash());
        self.exclude_failed(self.present.iter().map(check).collect());
    }

    /// Batches of a lane that starts here, from the first validator that still has `first`.
    pub async fn undelivered(&self, first: BatchId) -> Vec<VerifiedBatch> {
        let mut verifier = HeaderVerifier::new(self.chain.clone());
        for validator in &self.present {
            let page = validator.retry(|| validator.node.outbox(first)).await;
            let batches = page.into_iter().flatten().take(MAX_BATCHES);
            let batches: Vec<_> = (batches.map_while(|it| it.verify(&mut verifier).ok())).collect();
            if batches.iter().any(|it| it.commitment().id() == first) {
                return batches;
            }
        }
        Vec::new()
    }

    async fn fetch_state(&mut self, height: Height, offerer: ValidatorIndex) -> Option<State> {
        let validator = self.present.iter().find(|it| it.index == offerer)?;
        let fetched = validator.manifest(&self.chain, self.shard, height).await;
        let manifest = self.unless_faulty(offerer, fetched)?;
        let mut chunks = Vec::new();
        for index in 0..manifest.chunk_count() {
            chunks.push(self.fetch_chunk(&manifest, index).await?);
        }
        manifest.state(self.chain.clone(), &chunks)
    }

    /// The validators take turns, so each one's copy is sampled.
    async fn fetch_chunk(&mut self, manifest: &VerifiedManifest, index: u32) -> Option<Chunk> {
        for _ in 0..self.present.len() {
            self.present.rotate_left(1);
            let validator = self.present.first()?;
            let request = || validator.node.chunk(manifest.height(), index);
            let Ok(chunk) = validator.retry(request).await else {
                continue;
            };
            let checked = manifest.check_chunk(index, &chunk).map(|()| Some(chunk));
            let checked = checked.map_err(|cause| refuse(manifest.height(), &cause));
            if let Some(chunk) = self.unless_faulty(validator.index, checked) {
                return Some(chunk);
            }
        }
        None
    }

    fn unless_faulty<T>(
        &mut self,
        index: ValidatorIndex,
        answer: Result<Option<T>, Exclusion>,
    ) -> Option<T> {
        answer.unwrap_or_else(|why| {
            self.present.retain(|validator| validator.index != index);
            self.excluded.push((index, why));
            None
        })
    }
}

impl<S: ValidatorSource> AuditedValidator<S> {
    /// A validator may lack a block only below a certified snapshot, so one that says it has pruned
    /// `block` has to show such a snapshot.
    pub(super) async fn excuse_pruning(
        &mut self,
        chain: &Chain,
        shard: ShardId,
        block: Height,
    ) -> Result<(), Exclusion> {
        // Under load a listed snapshot may be replaced before it is asked for.
        for _ in 0..3 {
            let list = self.require_answer(FindingKind::UnbackedClaim, || self.node.snapshots());
            let list = list.await?;
            if let Some(newest) = list.snapshots.last().map(|newest| newest.height)
                && list.oldest_block.max(block.next()) > self.excused_through.next()
                && self.manifest(chain, shard, newest).await?.is_some()
            {
                self.excused_through = newest;
            }
            // An archive may have backfilled the block just now.
            let oldest = list.oldest_block.max(block.next());
            if oldest <= self.excused_through.next() {
                self.oldest_block = oldest;
                return Ok(());
            }
        }
        let message = format!("it has pruned block {block}, and shows no snapshot that covers it");
        Err(Exclusion::Faulty(
            FindingKind::UnbackedClaim.because(message),
        ))
    }

    /// `None` if it does not send one, as when it has just discarded it.
    async fn manifest(
        &self,
        chain: &Chain,
        shard: ShardId,
        height: Height,
    ) -> Result<Option<VerifiedManifest>, Exclusion> {
        let Ok(certified) = self.retry(|| self.node.manifest(height)).await else {
            return Ok(None);
        };
        let header = &certified.manifest.tip.header;
        if (header.shard, header.height) != (shard, height) {
            return Err(refuse(height, &SnapshotError::OtherSnapshot));
        }
        (certified.verify(chain).map(Some)).map_err(|cause| refuse(height, &cause))
    }
}

fn refuse(height: Height, cause: &SnapshotError) -> Exclusion {
    let kind = match cause {
        SnapshotError::Certificate(_) => FindingKind::Certificate,
        _ => FindingKind::Contents,
    };
    Exclusion::Faulty(kind.because(format_args!("snapshot {height}: {cause}")))
}
