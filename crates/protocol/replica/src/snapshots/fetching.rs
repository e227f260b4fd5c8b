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
    Certificate, CertifiedBatch, Height, Millis, Mode, State, ValidatorIndex, backed_off_ms,
    exchange::BatchId,
    snapshot::{CertifiedManifest, Chunk, SnapshotWrite, VerifiedManifest},
};

use super::{
    Facts, Snapshots,
    draft::Draft,
    undelivered::{BATCHES_PER_MESSAGE, Undelivered},
};
use crate::{PeerMessage, Sender, SnapshotMessage, context::Context, lanes::Outbox};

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

    /// Whether it has every chunk and batch, and the chunks have gone to the store.
    fn is_complete(&self) -> bool {
        self.draft.is_whole() && self.draft.is_written() && self.undelivered.missing().is_empty()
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

/// A snapshot that the store has made its state, and that the replica must now go on from.
pub struct Installed {
    pub state: State,
    pub certificate: Certificate,
    pub outbox: Outbox,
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

    /// Whether block sync should wait. It goes on beside a fetch that has stalled.
    pub fn is_syncing_state(&self, cx: &Context, facts: Facts) -> bool {
        let sync = &self.sync;
        self.is_state_frozen()
            || (sync.fetch.as_ref()).is_some_and(|it| !self.has_stalled(cx, facts, it))
    }

    fn has_stalled(&self, cx: &Context, facts: Facts, fetch: &Fetch) -> bool {
        let patience_ms = STALL_WAITS.saturating_mul(facts.resend_ms);
        cx.now.since(fetch.progressed_at) >= backed_off_ms(patience_ms, fetch.earlier_tries)
    }

    pub(super) fn resume_state_sync(
        &mut self,
        facts: Facts,
        mut unfinished: Vec<(VerifiedManifest, BTreeMap<u32, Arc<Chunk>>)>,
    ) {
        let own = facts.head.state.height();
        unfinished.sort_by_key(|(manifest, _)| manifest.height());
        let newest = unfinished.pop_if(|(manifest, _)| manifest.height() > own);
        self.sync.is_joining = own == Height(0) || newest.is_some();
        self.sync.interrupted = newest.map(|(it, chunks)| Draft::stored(it, chunks));
        for (manifest, _) in unfinished {
            self.upkeep.discard(manifest.height());
        }
    }

    /// Gives the height of a snapshot that it takes up.
    pub(super) fn on_snapshot_offer(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        from: ValidatorIndex,
        offered: CertifiedManifest,
        oldest_block: Height,
    ) -> Option<Height> {
        let (own, height) = (facts.head.state.height(), offered.manifest.height());
        if facts.is_probing
            || self.sync.is_installing()
            || height < self.least_useful_snapshot(&facts.head.state)
            || offered.manifest.tip.header.shard != cx.seat.shard
        {
            return None;
        }
        let refusals = &mut self.sync.refusals;
        refusals.take_if(|it| it.height != own);
        let is_new_refusal =
            oldest_block > own.next() && !refusals.iter().any(|it| it.peers.contains(&from));
        if !is_new_refusal && !self.wants_snapshot(cx, facts, height) {
            return None;
        }
        let manifest = match offered.verify(&cx.seat.chain) {
            Ok(manifest) => manifest,
            Err(cause) => {
                cx.refuse(Sender::Peer(from), "snapshot", cause);
                return None;
            }
        };
        if is_new_refusal {
            let refusals = self.sync.refusals.get_or_insert(Refusals {
                height: own,
                since: cx.now,
                peers: BTreeSet::new(),
            });
            refusals.peers.insert(from);
        }
        if !self.wants_snapshot(cx, facts, height) {
            return None;
        }
        let sync = &mut self.sync;
        if let Some(fetch) = &mut sync.fetch {
            fetch.newer = Some(manifest);
            return Some(height);
        }
        let draft = (sync.interrupted.take()).unwrap_or_else(|| Draft::new(manifest.clone()));
        let newer = Some(manifest).filter(|offered| offered.height() > draft.manifest.height());
        self.begin_fetch(cx, draft, newer, 0);
        Some(height)
    }

    fn wants_snapshot(&self, cx: &Context, facts: Facts, height: Height) -> bool {
        match &self.sync.fetch {
            Some(fetch) => height > (fetch.newer.as_ref()).map_or(fetch.height(), |it| it.height()),
            None => self.diverged_at.is_some() || self.is_far_behind(cx, facts, height),
        }
    }

    /// State sync costs a validator the history that it has. So one peer's word that the next block
    /// is pruned is not enough, while others may still send it.
    fn is_far_behind(&self, cx: &Context, facts: Facts, snapshot: Height) -> bool {
        let (own, sync) = (facts.head.state.height(), &self.sync);
        let bearable_lag = if sync.is_joining {
            SHORT_CHAIN_BLOCKS
        } else {
            self.window_blocks().unwrap_or(ARCHIVE_LAG_BLOCKS)
        };
        let is_refused = sync.refusals.as_ref().is_some_and(|refusals| {
            refusals.peers.len() > cx.seat.committee.faults()
                || cx.now.since(refusals.since) >= PRUNED_PATIENCE_MS
        });
        snapshot.0 - own.0 > bearable_lag || is_refused
    }

    /// Block sync brings offers unasked, but a validator that has diverged may not be behind.
    fn ask_for_offers_if_due(&mut self, cx: &mut Context, facts: Facts) {
        let ask_at = &mut self.sync.ask_for_offers_at;
        if self.diverged_at.is_none() {
            *ask_at = None;
        } else if ask_at.is_none_or(|due| due <= cx.now) {
            *ask_at = Some(cx.now.plus(facts.resend_ms.max(1)));
            cx.send(
                Recipients::All,
                PeerMessage::Snapshot(SnapshotMessage::GetOffer(facts.head.state.height())),
            );
        }
    }

    fn begin_fetch(
        &mut self,
        cx: &Context,
        draft: Draft,
        newer: Option<VerifiedManifest>,
        earlier_tries: u32,
    ) {
        let sources = cx.seat.peers().map(|peer| (peer, Source::default()));
        self.sync.fetch = Some(Fetch {
            undelivered: Undelivered::after(&draft.manifest.tip.header),
            draft,
            sources: sources.collect(),
            lacking: BTreeSet::new(),
            newer,
            progressed_at: cx.now,
            earlier_tries,
        });
    }

    pub(super) fn continue_state_sync(&mut self, cx: &mut Context, facts: Facts) {
        self.drop_useless_fetches(cx, facts);
        self.ask_for_offers_if_due(cx, facts);
        let (now, wait_ms) = (cx.now, facts.resend_ms);
        let Some(mut fetch) = self.sync.fetch.take() else {
            return;
        };
        fetch.undelivered.note_proven(facts.outbox);
        for peer in cx.seat.peers() {
            if (fetch.sources.get(&peer)).is_some_and(|source| source.ask_at <= now) {
                let request = fetch.next_request();
                let source = fetch.sources.entry(peer).or_default();
                source.timeouts = source
                    .timeouts
                    .saturating_add(source.asked.is_some().into());
                source.ask_at = now.plus(backed_off_ms(wait_ms, source.timeouts));
                source.asked.clone_from(&request);
                if let Some(request) = request {
                    cx.send_snapshot(peer, request);
                }
            }
        }
        self.sync.fetch = Some(fetch);
    }

    /// Gives up what block sync has overtaken, and what cannot be had while a newer one can.
    fn drop_useless_fetches(&mut self, cx: &Context, facts: Facts) {
        let (least, faults) = (
            self.least_useful_snapshot(&facts.head.state),
            cx.seat.committee.faults(),
        );
        let is_hopeless = self.sync.fetch.as_ref().is_some_and(|fetch| {
            fetch.newer.is_some()
                && !fetch.draft.is_whole()
                && (fetch.lacking.len() > faults || self.has_stalled(cx, facts, fetch))
        });
        let has_joined = facts.is_caught_up;
        let sync = &mut self.sync;
        sync.is_joining &= !has_joined;
        let interrupted = sync.interrupted.take_if(|it| it.manifest.height() < least);
        let ended = sync.fetch.take_if(|it| is_hopeless || it.height() < least);
        self.abandon(interrupted);
        if let Some(ended) = ended {
            self.abandon(Some(ended.draft));
            if let Some(newer) = ended
                .newer
                .filter(|newer| is_hopeless && newer.height() >= least)
            {
                self.begin_fetch(cx, Draft::new(newer), None, ended.earlier_tries + 1);
            }
        }
    }

    pub(super) fn on_chunk(
        &mut self,
        cx: &mut Context,
        from: ValidatorIndex,
        height: Height,
        index: u32,
        chunk: Chunk,
    ) {
        let (now, sender) = (cx.now, Sender::Peer(from));
        let Some(fetch) = (self.sync.fetch.as_mut()).filter(|it| it.height() == height) else {
            return (cx.allowances).charge_waste(now, sender, chunk.entry_count());
        };
        let source = fetch.sources.entry(from).or_default();
        let was_asked = source.asked == Some(SnapshotMessage::GetChunk { height, index });
        if fetch.draft.chunks.contains_key(&index) {
            return if was_asked {
                source.answered(now)
            } else {
                (cx.allowances).charge_waste(now, sender, chunk.entry_count())
            };
        }
        if let Err(cause) = fetch.draft.manifest.check_chunk(index, &chunk) {
            return cx.refuse(sender, "snapshot", cause);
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
        cx: &mut Context,
        from: ValidatorIndex,
        delivered: Vec<BatchId>,
        batches: Vec<CertifiedBatch>,
    ) {
        let (now, sender) = (cx.now, Sender::Peer(from));
        let items = delivered.len() + batches.iter().map(|it| it.items.len()).sum::<usize>();
        let Some(fetch) = &mut self.sync.fetch else {
            return cx.allowances.charge_waste(now, sender, items);
        };
        let before = fetch.undelivered.missing();
        let lanes = usize::from(cx.seat.chain.shard_count()) * Mode::ALL.len();
        let claims = delivered.into_iter().take(lanes);
        (fetch.undelivered).note_claims(from, claims, cx.seat.committee.faults());
        for batch in batches.into_iter().take(BATCHES_PER_MESSAGE) {
            let commitment = batch.proof.header.outbound_on(batch.lane);
            let Some(id) = (commitment.map(|it| it.id())).filter(|id| fetch.undelivered.lacks(*id))
            else {
                continue;
            };
            match batch.verify(&mut cx.verifier) {
                Ok(batch) => fetch.undelivered.add(id, batch.certified()),
                Err(cause) => return cx.refuse(sender, "batch", cause),
            }
        }
        if fetch.undelivered.missing() == before {
            return cx.allowances.charge_waste(now, sender, items);
        }
        fetch.progressed_at = now;
        fetch.sources.entry(from).or_default().answered(now);
    }

    /// The certificate of the last block of a snapshot that only waits to be installed.
    pub fn certificate_to_install(&self) -> Option<Certificate> {
        let fetch = self.sync.fetch.as_ref()?;
        (fetch.is_complete() && self.upkeep.is_idle())
            .then(|| fetch.draft.manifest.tip.certificate.clone())
    }

    /// What the fetch has for the store: its new chunks, and at last the order to install them.
    pub(super) fn next_fetch_write(
        &mut self,
        cx: &mut Context,
        facts: Facts,
    ) -> Option<SnapshotWrite> {
        let fetch = self.sync.fetch.as_mut()?;
        if let Some(save) = fetch.draft.next_write() {
            return Some(save);
        }
        // Any decision to abstain, and every final block, must be stored before the state is.
        if !fetch.is_complete()
            || facts.is_probing
            || !cx.gate.is_durable(cx.gate.last_awaited_write())
        {
            return None;
        }
        let manifest = fetch.draft.manifest.clone();
        let fetch = self.sync.fetch.take()?;
        let chunks: Vec<_> = fetch.draft.chunks.into_values().collect();
        let state = manifest.state(cx.seat.chain.clone(), chunks.iter().map(Arc::as_ref));
        let outbox = fetch.undelivered.batches();
        let restored = (state.as_ref()).and_then(|state| Outbox::restore(outbox.clone(), state));
        self.sync.installing = state.zip(restored);
        if !self.sync.is_installing() {
            cx.observe_invalid(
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

    pub(super) fn on_installed(
        &mut self,
        cx: &Context,
        facts: Facts,
        manifest: VerifiedManifest,
    ) -> Option<Installed> {
        let (state, outbox) = self.sync.installing.take()?;
        if state.height() > facts.head.state.height() {
            self.oldest_block = state.height().next();
            self.upkeep.look_for_leftovers();
        }
        self.making.note_installed(state.height());
        self.diverged_at = None;
        let certificate = manifest.tip.certificate.clone();
        self.hold_snapshot(cx, facts, manifest);
        Some(Installed {
            state,
            certificate,
            outbox,
        })
    }
}
