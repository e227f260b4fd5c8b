//! Asks one shard's validators for a snapshot to start from, and for its undelivered batches.

use std::cmp::Reverse;

use futures_util::{StreamExt, future::join_all, stream::FuturesUnordered};
use proxima_api::SnapshotList;
use proxima_ledger::{
    CertifiedBatch, Chain, HeaderVerifier, Height, ShardId, State, ValidatorIndex, VerifiedBatch,
    exchange::BatchId,
    snapshot::{Chunk, SnapshotError, VerifiedManifest},
};

use super::{AuditedShard, AuditedValidator, Exclusion};
use crate::{FindingKind, NodeSource, RequestError, Start};

/// More than an honest validator holds.
const MAX_LISTED_SNAPSHOTS: usize = 16;
/// More than an honest answer has.
const MAX_BATCHES: usize = 256;

/// What a shard's validators have of one lane, from some batch on.
#[derive(Default)]
pub(crate) struct Outbox {
    /// Consecutive, from that batch on. Empty if no validator serves it.
    pub batches: Vec<VerifiedBatch>,
    /// Whether f+1 validators that have emitted it no longer have it.
    pub is_dropped: bool,
}

impl<S: NodeSource> AuditedShard<S> {
    /// The state of a snapshot at `least` or later after which some validator has every block. `None`
    /// if that is genesis, or if no snapshot can be had.
    pub async fn snapshot_state(&mut self, start: Start, least: Height) -> Option<State> {
        let lists = self
            .present
            .iter()
            .map(|it| it.retry(|| it.node.snapshots()));
        let (lists, mut offers) = (join_all(lists).await, Vec::new());
        let prunes = |list: &&SnapshotList| list.prunes || list.oldest_block > Height(1);
        let (pruning, archives): (Vec<_>, Vec<_>) = lists.iter().flatten().partition(prunes);
        self.may_prune = !pruning.is_empty() && archives.len() <= self.committee.faults();
        for (validator, list) in self.present.iter().zip(lists) {
            let Ok(list) = list else { continue };
            let listed = list.snapshots.iter().rev().take(MAX_LISTED_SNAPSHOTS);
            let heights = listed.map(|each| each.height).chain([Height(0)]);
            let usable = heights.filter(|it| *it >= least && it.next() >= list.oldest_block);
            offers.extend(usable.map(|height| (height, validator.index)));
        }
        match start {
            Start::Newest => offers.sort_by_key(|(height, _)| Reverse(*height)),
            Start::Earliest => offers.sort_unstable(),
        }
        for (height, offerer) in offers.into_iter().take_while(|(it, _)| *it > Height(0)) {
            if let Some(state) = self.fetch_state(height, offerer).await {
                return Some(state);
            }
        }
        None
    }

    /// Holds each validator's opening claim against the block that the replay starts after.
    pub fn check_opening_tips(&mut self, start: &State) {
        let check =
            |it: &AuditedValidator<S>| it.check_opening_tip(start.height(), start.tip_hash());
        self.exclude_failed(self.present.iter().map(check).collect());
    }

    /// Asks for the batches of a lane that starts here. The blocks up to `emitted_by` emitted `first`.
    pub async fn outbox(&self, first: BatchId, emitted_by: Height) -> Outbox {
        let mut pages = FuturesUnordered::new();
        for validator in &self.present {
            let page = validator.retry(move || validator.node.outbox(first));
            pages.push(async move { (validator.claim, page.await) });
        }
        let (faults, mut outbox, mut lacking) = (self.committee.faults(), Outbox::default(), 0);
        // Answers that could no longer change the result are not awaited.
        while (outbox.batches.is_empty() || lacking + pages.len() > faults)
            && !outbox.is_dropped
            && let Some((claim, page)) = pages.next().await
        {
            let Ok(page) = page else { continue };
            let number = |it: &CertifiedBatch| Some(it.proof.header.outbound_on(it.lane)?.number);
            if page.first().and_then(number) != Some(first.number) {
                lacking += usize::from(claim >= emitted_by);
                outbox.is_dropped = lacking > faults;
            } else if outbox.batches.is_empty() {
                outbox.batches = self.consecutive(first, page);
            }
        }
        outbox
    }

    /// As much of a page as is sound, and runs on from `first` without a hole.
    fn consecutive(&self, first: BatchId, page: Vec<CertifiedBatch>) -> Vec<VerifiedBatch> {
        let (mut verifier, mut next) = (HeaderVerifier::new(self.chain.clone()), first);
        let batches = page.into_iter().take(MAX_BATCHES).map_while(|batch| {
            let batch = batch.verify(&mut verifier).ok()?;
            let is_next = batch.commitment().id() == next;
            next.number = next.number.next();
            is_next.then_some(batch)
        });
        batches.collect()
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
            let checked = manifest
                .check_chunk(index, &chunk)
                .map(|()| Some(chunk))
                .map_err(|cause| refuse(manifest.height(), &cause));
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
            self.exclude(index, why);
            None
        })
    }
}

impl<S: NodeSource> AuditedValidator<S> {
    /// A validator may lack a block only below a certified snapshot, so one that says it has pruned
    /// `block` has to show such a snapshot.
    pub(super) async fn excuse_pruning(
        &mut self,
        chain: &Chain,
        shard: ShardId,
        block: Height,
    ) -> Result<(), Exclusion> {
        // Under load a listed snapshot may be replaced before it is asked for.
        let mut listed = Vec::new();
        for _ in 0..3 {
            let list = self
                .require_answer(FindingKind::UnbackedClaim, || self.node.snapshots())
                .await?;
            let newest = list.snapshots.last().map(|newest| newest.height);
            listed.push(newest);
            if let Some(newest) = newest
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
        if listed.is_sorted_by(|earlier, later| earlier < later) {
            let cause = "it replaces its snapshots faster than they can be read";
            return Err(Exclusion::Absent(cause.into()));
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
        let certified = match self.retry(|| self.node.manifest(height)).await {
            Ok(certified) => certified,
            Err(RequestError::Limited(cause)) => return Err(Exclusion::Limited(cause)),
            Err(_) => return Ok(None),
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
