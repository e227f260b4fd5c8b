//! State sync: a validator that is empty, far behind or diverged takes a certified snapshot for its
//! state.
//!
//! Every peer is asked for one chunk at a time, so a slow or silent one holds nothing up, and one
//! that sends a bad chunk is muted. Then come the undelivered batches, and then block sync.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use proxima_consensus::Recipients;
use proxima_ledger::{
    CertifiedBatch, Height, Millis, Mode, State, ValidatorIndex, backed_off_ms,
    exchange::BatchId,
    snapshot::{CertifiedManifest, Chunk, SnapshotWrite, VerifiedManifest},
};

use super::{
    SnapshotAction, SnapshotMessage, Snapshots,
    draft::Draft,
    undelivered::{BATCHES_PER_MESSAGE, Undelivered},
};
use crate::{Replica, Sender, outbox::Outbox};

/// An empty validator takes a snapshot only if it saves more blocks than this.
const SHORT_CHAIN_BLOCKS: u64 = 16;
/// How far behind an archive is before it takes one. For any other validator it is its window,
/// since it would prune all that it has anyway.
const ARCHIVE_LAG_BLOCKS: u64 = 4_096;
/// After this long without the next block, one peer's word that it is pruned is enough.
const PRUNED_PATIENCE_MS: u64 = 30_000;
/// A fetch has stalled after so many times the wait for an answer.
const STALL_WAITS: u64 = 8;

/// One peer, as a source of chunks and batches.
#[derive(Default)]
struct Source {
    asked: Option<SnapshotMessage>,
    ask_at: Millis,
    timeouts: u32,
}

impl Source {
    fn answered(&mut self, now: Millis) {
        (self.asked, self.ask_at) = (None, now);
        // Only by one, or a slow link would be asked too soon after every answer.
        self.timeouts = self.timeouts.saturating_sub(1);
    }
}

struct Fetch {
    draft: Draft,
    undelivered: Undelivered,
    sources: BTreeMap<ValidatorIndex, Source>,
    /// The peers that say that they do not have this snapshot.
    lacking: BTreeSet<ValidatorIndex>,
    /// What to fetch if this one cannot be had.
    newer: Option<VerifiedManifest>,
    progressed_at: Millis,
    /// The snapshots that were given up before this one. Each doubles the patience.
    earlier_tries: u32,
}

impl Fetch {
    fn height(&self) -> Height {
        self.draft.manifest.height()
    }

    /// The missing chunk that the fewest peers have been asked for, or else the missing batches.
    fn next_request(&self) -> Option<SnapshotMessage> {
        let height = self.height();
        let askings = |request: &SnapshotMessage| {
            let asked = self.sources.values().filter_map(|it| it.asked.as_ref());
            asked.filter(|asked| *asked == request).count()
        };
        let chunks = (self.draft.missing().take(self.sources.len()))
            .map(|index| SnapshotMessage::GetChunk { height, index });
        chunks.min_by_key(askings).or_else(|| {
            let firsts = self.undelivered.missing();
            (!firsts.is_empty()).then_some(SnapshotMessage::GetBatches { height, firsts })
        })
    }
}

/// The peers that say that the block after `height` is pruned. Each has shown a certified snapshot
/// above it, so the block exists.
struct Refusals {
    height: Height,
    since: Millis,
    peers: BTreeSet<ValidatorIndex>,
}

/// This validator's state sync.
#[derive(Default)]
pub struct StateSync {
    /// It began empty, or was fetching a snapshot when it last stopped, and has not caught up yet.
    is_joining: bool,
    /// What that earlier fetch had stored.
    interrupted: Option<Draft>,
    refusals: Option<Refusals>,
    /// When a validator that has diverged next asks its peers for their snapshots.
    ask_for_offers_at: Option<Millis>,
    fetch: Option<Fetch>,
    /// What takes effect once the store has it. No block is applied meanwhile.
    installing: Option<(State, Outbox)>,
}

impl StateSync {
    pub fn next_deadline(&self) -> Option<Millis> {
        let sources = self.fetch.iter().flat_map(|fetch| fetch.sources.values());
        let asked = sources.filter(|source| source.asked.is_some());
        (asked.map(|source| source.ask_at))
            .chain(self.ask_for_offers_at)
            .min()
    }

    pub fn is_installing(&self) -> bool {
        self.installing.is_some()
    }

    pub fn missing_chunks(&self) -> u32 {
        (self.fetch.as_ref()).map_or(0, |fetch| fetch.draft.missing().count() as u32)
    }

    pub fn note_lack(&mut self, peer: ValidatorIndex, height: Height) {
        if let Some(fetch) = self.fetch.as_mut().filter(|it| it.height() == height) {
            fetch.lacking.insert(peer);
        }
    }
}

impl Snapshots {
    pub fn is_installing(&self) -> bool {
        self.sync.is_installing()
    }

    /// The batches on which a destination's proof would let a state sync go on.
    pub fn batches_to_prove(&self) -> Vec<BatchId> {
        (self.sync.fetch.as_ref()).map_or(Vec::new(), |fetch| fetch.undelivered.missing())
    }

    fn abandon(&mut self, draft: Option<Draft>) {
        // A validator that has diverged may have been fetching a snapshot that it holds.
        let height = draft.map(|draft| draft.manifest.height());
        if let Some(height) = height.filter(|height| self.certified(*height).is_none()) {
            self.upkeep.discard(height);
        }
    }
}

impl Replica {
    /// Whether block sync should wait. It goes on beside a fetch that has stalled.
    pub(crate) fn is_syncing_state(&self) -> bool {
        let sync = &self.snapshots.sync;
        self.is_state_frozen() || (sync.fetch.as_ref()).is_some_and(|it| !self.has_stalled(it))
    }

    fn has_stalled(&self, fetch: &Fetch) -> bool {
        let patience_ms = STALL_WAITS.saturating_mul(self.engine.resend_ms());
        self.now.since(fetch.progressed_at) >= backed_off_ms(patience_ms, fetch.earlier_tries)
    }

    pub(super) fn resume_state_sync(
        &mut self,
        mut unfinished: Vec<(VerifiedManifest, BTreeMap<u32, Arc<Chunk>>)>,
    ) {
        let (own, snapshots) = (self.state.height(), &mut self.snapshots);
        unfinished.sort_by_key(|(manifest, _)| manifest.height());
        let newest = unfinished.pop_if(|(manifest, _)| manifest.height() > own);
        snapshots.sync.is_joining = own == Height(0) || newest.is_some();
        snapshots.sync.interrupted = newest.map(|(it, chunks)| Draft::stored(it, chunks));
        for (manifest, _) in unfinished {
            snapshots.upkeep.discard(manifest.height());
        }
    }

    pub(super) fn on_snapshot_offer(
        &mut self,
        from: ValidatorIndex,
        offered: CertifiedManifest,
        oldest_block: Height,
    ) {
        let (own, height) = (self.state.height(), offered.manifest.height());
        if self.is_probing()
            || self.snapshots.is_installing()
            || height < self.least_useful_snapshot()
            || offered.manifest.tip.header.shard != self.seat.shard
        {
            return;
        }
        let refusals = &mut self.snapshots.sync.refusals;
        refusals.take_if(|it| it.height != own);
        let is_refusal = oldest_block > own.next();
        let is_new_refusal = is_refusal && !refusals.iter().any(|it| it.peers.contains(&from));
        if is_refusal {
            self.block_sync.pass_over(from);
        }
        if !is_new_refusal && !self.wants_snapshot(height) {
            return;
        }
        let manifest = match offered.verify(&self.seat.chain) {
            Ok(manifest) => manifest,
            Err(cause) => return self.refuse(Sender::Peer(from), "snapshot", cause),
        };
        if is_new_refusal {
            let refusals = self.snapshots.sync.refusals.get_or_insert(Refusals {
                height: own,
                since: self.now,
                peers: BTreeSet::new(),
            });
            refusals.peers.insert(from);
        }
        if !self.wants_snapshot(height) {
            return;
        }
        self.block_sync.note(from, height);
        let sync = &mut self.snapshots.sync;
        if let Some(fetch) = &mut sync.fetch {
            fetch.newer = Some(manifest);
            return;
        }
        let draft = (sync.interrupted.take()).unwrap_or_else(|| Draft::new(manifest.clone()));
        let newer = Some(manifest).filter(|offered| offered.height() > draft.manifest.height());
        self.begin_fetch(draft, newer, 0);
    }

    fn wants_snapshot(&self, height: Height) -> bool {
        match &self.snapshots.sync.fetch {
            Some(fetch) => height > (fetch.newer.as_ref()).map_or(fetch.height(), |it| it.height()),
            None => self.diverged_at.is_some() || self.is_far_behind(height),
        }
    }

    /// State sync costs a validator the history that it has. So one peer's word that the next block
    /// is pruned is not enough, while others may still send it.
    fn is_far_behind(&self, snapshot: Height) -> bool {
        let (own, sync) = (self.state.height(), &self.snapshots.sync);
        let bearable_lag = match sync.is_joining {
            true => SHORT_CHAIN_BLOCKS,
            false => self.snapshots.window_blocks().unwrap_or(ARCHIVE_LAG_BLOCKS),
        };
        let is_refused = sync.refusals.as_ref().is_some_and(|refusals| {
            refusals.peers.len() > self.seat.committee.faults()
                || self.now.since(refusals.since) >= PRUNED_PATIENCE_MS
        });
        snapshot.0 - own.0 > bearable_lag || is_refused
    }

    /// Block sync brings offers unasked, but a validator that has diverged may not be behind.
    fn ask_for_offers_if_due(&mut self) {
        let ask_at = &mut self.snapshots.sync.ask_for_offers_at;
        if self.diverged_at.is_none() {
            *ask_at = None;
        } else if ask_at.is_none_or(|due| due <= self.now) {
            *ask_at = Some(self.now.plus(self.engine.resend_ms().max(1)));
            self.snapshots.actions.push(SnapshotAction::Send {
                to: Recipients::All,
                message: SnapshotMessage::GetOffer(self.state.height()),
            });
        }
    }

    fn begin_fetch(&mut self, draft: Draft, newer: Option<VerifiedManifest>, earlier_tries: u32) {
        let sources = self.seat.peers().map(|peer| (peer, Source::default()));
        self.snapshots.sync.fetch = Some(Fetch {
            undelivered: Undelivered::after(&draft.manifest.tip.header),
            draft,
            sources: sources.collect(),
            lacking: BTreeSet::new(),
            newer,
            progressed_at: self.now,
            earlier_tries,
        });
    }

    pub(super) fn continue_state_sync(&mut self) {
        self.drop_useless_fetches();
        self.ask_for_offers_if_due();
        let (now, wait_ms) = (self.now, self.engine.resend_ms());
        let Some(mut fetch) = self.snapshots.sync.fetch.take() else {
            return;
        };
        fetch.undelivered.note_proven(&self.outbox);
        for peer in self.seat.peers() {
            if (fetch.sources.get(&peer)).is_some_and(|source| source.ask_at <= now) {
                let request = fetch.next_request();
                let source = fetch.sources.entry(peer).or_default();
                source.timeouts = source
                    .timeouts
                    .saturating_add(source.asked.is_some().into());
                source.ask_at = now.plus(backed_off_ms(wait_ms, source.timeouts));
                source.asked.clone_from(&request);
                if let Some(request) = request {
                    self.snapshots.send(peer, request);
                }
            }
        }
        self.snapshots.sync.fetch = Some(fetch);
    }

    /// Gives up what block sync has overtaken, and what cannot be had while a newer one can.
    fn drop_useless_fetches(&mut self) {
        let (least, faults) = (self.least_useful_snapshot(), self.seat.committee.faults());
        let is_hopeless = self.snapshots.sync.fetch.as_ref().is_some_and(|fetch| {
            fetch.newer.is_some()
                && !fetch.draft.is_whole()
                && (fetch.lacking.len() > faults || self.has_stalled(fetch))
        });
        let has_joined = self.is_caught_up();
        let sync = &mut self.snapshots.sync;
        sync.is_joining &= !has_joined;
        let interrupted = sync.interrupted.take_if(|it| it.manifest.height() < least);
        let ended = sync.fetch.take_if(|it| is_hopeless || it.height() < least);
        self.snapshots.abandon(interrupted);
        if let Some(ended) = ended {
            self.snapshots.abandon(Some(ended.draft));
            if let Some(newer) = ended
                .newer
                .filter(|newer| is_hopeless && newer.height() >= least)
            {
                self.begin_fetch(Draft::new(newer), None, ended.earlier_tries + 1);
            }
        }
    }

    pub(super) fn on_chunk(
        &mut self,
        from: ValidatorIndex,
        height: Height,
        index: u32,
        chunk: Chunk,
    ) {
        let (now, sender) = (self.now, Sender::Peer(from));
        let Some(fetch) = (self.snapshots.sync.fetch.as_mut()).filter(|it| it.height() == height)
        else {
            return (self.allowances).charge_waste(now, sender, chunk.entry_count());
        };
        let source = fetch.sources.entry(from).or_default();
        let was_asked = source.asked == Some(SnapshotMessage::GetChunk { height, index });
        if fetch.draft.chunks.contains_key(&index) {
            return match was_asked {
                true => source.answered(now),
                false => (self.allowances).charge_waste(now, sender, chunk.entry_count()),
            };
        }
        if let Err(cause) = fetch.draft.manifest.check_chunk(index, &chunk) {
            return self.refuse(sender, "snapshot", cause);
        }
        if was_asked {
            source.answered(now);
        }
        fetch.draft.add(index, Arc::new(chunk));
        fetch.progressed_at = now;
        if fetch.draft.is_whole() {
            fetch.sources.values_mut().for_each(|it| it.answered(now));
        }
    }

    pub(super) fn on_undelivered(
        &mut self,
        from: ValidatorIndex,
        delivered: Vec<BatchId>,
        batches: Vec<CertifiedBatch>,
    ) {
        let (now, sender) = (self.now, Sender::Peer(from));
        let items = delivered.len() + batches.iter().map(|it| it.items.len()).sum::<usize>();
        let Some(fetch) = &mut self.snapshots.sync.fetch else {
            return self.allowances.charge_waste(now, sender, items);
        };
        let before = fetch.undelivered.missing();
        let lanes = usize::from(self.seat.chain.shard_count()) * Mode::ALL.len();
        let claims = delivered.into_iter().take(lanes);
        (fetch.undelivered).note_claims(from, claims, self.seat.committee.faults());
        for batch in batches.into_iter().take(BATCHES_PER_MESSAGE) {
            let commitment = batch.proof.header.outbound_on(batch.lane);
            let Some(id) = (commitment.map(|it| it.id())).filter(|id| fetch.undelivered.lacks(*id))
            else {
                continue;
            };
            match batch.verify(&mut self.verifier) {
                Ok(batch) => fetch.undelivered.add(id, batch.certified()),
                Err(cause) => return self.refuse(sender, "batch", cause),
            }
        }
        if fetch.undelivered.missing() == before {
            return self.allowances.charge_waste(now, sender, items);
        }
        fetch.progressed_at = now;
        fetch.sources.entry(from).or_default().answered(now);
    }

    /// What the fetch has for the store: its new chunks, and at last the order to install them.
    pub(super) fn next_fetch_write(&mut self) -> Option<SnapshotWrite> {
        let fetch = self.snapshots.sync.fetch.as_mut()?;
        if let Some(save) = fetch.draft.next_write() {
            return Some(save);
        }
        if !fetch.draft.is_whole() || !fetch.undelivered.missing().is_empty() {
            return None;
        }
        let manifest = fetch.draft.manifest.clone();
        // Any decision to abstain, and every final block, must be stored before the state is.
        self.check_memory_against(&manifest.tip.certificate);
        if self.is_probing() || !self.gate.is_durable(self.gate.last_awaited_write()) {
            return None;
        }
        let fetch = self.snapshots.sync.fetch.take()?;
        let chunks: Vec<_> = fetch.draft.chunks.into_values().collect();
        let state = manifest.state(self.seat.chain.clone(), chunks.iter().map(Arc::as_ref));
        let outbox = fetch.undelivered.batches();
        let restored = (state.as_ref()).and_then(|state| Outbox::restore(outbox.clone(), state));
        self.snapshots.sync.installing = state.zip(restored);
        if !self.snapshots.is_installing() {
            self.observe_invalid(
                "snapshot",
                "a quorum signed it, and it holds no valid state",
            );
            return Some(SnapshotWrite::Discard(manifest.height()));
        }
        Some(SnapshotWrite::Install {
            manifest,
            chunks,
            outbox,
        })
    }

    pub(super) fn on_installed(&mut self, manifest: VerifiedManifest) {
        let Some((state, outbox)) = self.snapshots.sync.installing.take() else {
            return;
        };
        // Votes cast at the old height are stored with their block, before the block is forgotten.
        while self.drain_engine() {}
        let has_skipped_blocks = state.height() > self.state.height();
        self.state = state;
        let proven = std::mem::replace(&mut self.outbox, outbox);
        for through in proven.delivered_cursors() {
            if through.number > self.outbox.delivered(through.lane) {
                self.note_delivery(through);
            }
        }
        self.mempool.remove_used_nonces(&self.state);
        self.inbox.forget_applied(self.state.tip());
        (self.certificate, self.last_block) = (Some(manifest.tip.certificate.clone()), None);
        self.snapshots.making.note_installed(manifest.height());
        self.hold_snapshot(manifest);
        self.end_divergence();
        if has_skipped_blocks {
            self.snapshots.oldest_block = self.state.height().next();
            self.snapshots.upkeep.look_for_leftovers();
            self.start_next_height();
        }
    }
}
