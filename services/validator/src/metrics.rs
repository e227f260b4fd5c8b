//! The metrics that only a validator has, and how the replica's observations raise them.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;
use prometheus::{Gauge, GaugeVec, Histogram, HistogramVec, IntCounter, IntCounterVec, Result};
use proxima_api::{FaultView, LaneItems, Traffic};
use proxima_consensus::{Misconduct, Notice};
use proxima_ledger::{Chain, Lane, Mode, ShardId, Status, ValidatorIndex};
use proxima_service::metrics::{
    Labels, NodeMetrics, SECONDS, is_worth_logging, lane_labels, lanes_between, seconds,
};

use crate::{faults, snapshot_metrics::SnapshotMetrics};
use proxima_replica::{Finalized, Observation, ReplicaStatus};

const STATUSES: [Status; 4] = [
    Status::InFlight,
    Status::Settled,
    Status::Refunded,
    Status::Rejected,
];
const ITEMS: &[f64] = &[
    0.0, 1.0, 10.0, 100.0, 300.0, 1_000.0, 3_000.0, 10_000.0, 50_000.0,
];
/// One missing transfer is a distance of about 1.6.
const DISTANCES: &[f64] = &[
    0.0, 2.0, 3.5, 5.0, 10.0, 30.0, 100.0, 300.0, 1_000.0, 10_000.0,
];

pub struct Metrics {
    pub node: Arc<NodeMetrics>,
    pub height: Gauge,
    pub commit_seconds: Histogram,
    pub checkpoint_seconds: Histogram,
    pub snapshots: SnapshotMetrics,
    blocks: IntCounterVec,
    block_items: Histogram,
    finalization_seconds: Histogram,
    view: Gauge,
    view_changes: IntCounter,
    view_timeouts: IntCounter,
    equivocations: IntCounter,
    misconduct: IntCounter,
    invalid: IntCounter,
    distance: Histogram,
    group_distance: Histogram,
    reputation: GaugeVec,
    reputation_samples: IntCounterVec,
    stragglers: IntCounterVec,
    pushed_transfers: IntCounter,
    transfers: IntCounterVec,
    admission_seconds: Histogram,
    source_consensus_seconds: Histogram,
    destination_consensus_seconds: HistogramVec,
    pool: GaugeVec,
    pool_dropped: IntCounterVec,
    hints: Gauge,
    hints_dropped: IntCounter,
    inbox_batches: Gauge,
    backlog_batches: GaugeVec,
    backlog_items: GaugeVec,
    escrows: Gauge,
    value_in_flight: GaugeVec,
    faults: GaugeVec,
    /// Only the status shows these: at 64 shards they would be 189 more series on each validator.
    sent_items: Mutex<BTreeMap<Lane, u64>>,
}

impl Metrics {
    pub fn new(
        chain: &Chain,
        shard: ShardId,
        index: ValidatorIndex,
        routes: Vec<String>,
    ) -> Result<Self> {
        let node = Arc::new(NodeMetrics::new(chain, Some((shard, index)), routes)?);
        let new = node.families.clone();
        let members = Labels::of(
            "validator",
            chain
                .committee(shard)
                .into_iter()
                .flat_map(|committee| committee.members()),
        );
        let lanes = Labels::lanes(
            chain
                .shards()
                .flat_map(|destination| lanes_between(shard, destination)),
        );
        Ok(Self {
            // Consensus.
            height: new.gauge("height", "The latest durable block.")?,
            blocks: new.counters(
                "blocks_total",
                "Blocks finalized: `fast` on everyone's prepare votes, and `slow` otherwise.",
                &Labels::of("path", ["fast", "slow"]),
            )?,
            block_items: new.histogram(
                "block_items",
                "Transfers and inbound items in a block.",
                ITEMS,
            )?,
            finalization_seconds: new.histogram(
                "block_finalization_seconds",
                "From first seeing a proposal to its finality.",
                SECONDS,
            )?,
            view: new.gauge("view", "The current view of the next height.")?,
            view_changes: new.counter(
                "view_changes_total",
                "Views entered after a height's first.",
            )?,
            view_timeouts: new
                .counter("view_timeouts_total", "Views that this validator gave up.")?,
            equivocations: new
                .counter("equivocations_total", "Peers seen to sign twice in a view.")?,
            misconduct: new.counter(
                "misconduct_total",
                "Messages that no honest validator sends.",
            )?,
            invalid: new.counter(
                "invalid_total",
                "Blocks, batches, proofs and gossiped transfers that did not verify.",
            )?,
            // Digests, as seen by whoever collects the votes.
            distance: new.histogram(
                "digest_distance",
                "How far a peer's digest was from the proposal's.",
                DISTANCES,
            )?,
            group_distance: new.histogram(
                "group_digest_distance",
                "How far a tree relay's group was from the proposal's digest, as a root mean \
                 square.",
                DISTANCES,
            )?,
            reputation: new.gauges(
                "reputation_mean_distance",
                "A peer's mean distance. Lower is better, and it means nothing until it has \
                 samples.",
                &members,
            )?,
            reputation_samples: new.counters(
                "reputation_samples_total",
                "The distances in a peer's mean distance.",
                &members,
            )?,
            stragglers: new.counters(
                "stragglers_total",
                "Peers that lacked part of a proposal, and were `pushed` it or `left_out`.",
                &Labels::of("treatment", ["pushed", "left_out"]),
            )?,
            pushed_transfers: new
                .counter("pushed_transfers_total", "Transfers pushed to stragglers.")?,
            // Transfers and pools.
            transfers: new.counters(
                "transfers_total",
                "Transfers that reached a stage in this shard.",
                &Labels::modes().by("status", STATUSES.map(Status::as_str)),
            )?,
            admission_seconds: new.histogram(
                "admission_to_finality_seconds",
                "From entering this mempool to finality in the source shard.",
                SECONDS,
            )?,
            source_consensus_seconds: new.histogram(
                "source_consensus_seconds",
                "For each transfer, the part of its time to finality after its block's proposal.",
                SECONDS,
            )?,
            destination_consensus_seconds: new.histograms(
                "destination_consensus_seconds",
                "From an inbound batch being whole here to its finality.",
                SECONDS,
                &Labels::modes(),
            )?,
            pool: new.gauges(
                "pool_transfers",
                "Transfers in the mempool: `executable`, or `waiting` behind a nonce gap.",
                &Labels::of("state", ["executable", "waiting"]),
            )?,
            pool_dropped: new.counters(
                "pool_dropped_total",
                "Gossip that found the mempool `full`, and transfers that `expired` behind a \
                 nonce gap.",
                &Labels::of("reason", ["full", "expired"]),
            )?,
            hints: new.gauge("hints", "Hints held.")?,
            hints_dropped: new.counter("hints_dropped_total", "Hints that found no room.")?,
            inbox_batches: new.gauge("inbox_batches", "Inbound batches waiting for a block.")?,
            // Lanes that start here.
            backlog_batches: new.gauges(
                "lane_backlog_batches",
                "Batches sent and not yet proven delivered.",
                &lanes,
            )?,
            backlog_items: new.gauges(
                "lane_backlog_items",
                "The items in batches that are sent and not yet proven delivered.",
                &lanes,
            )?,
            escrows: new.gauge(
                "open_escrows",
                "2pc transfers begun here and not yet acknowledged.",
            )?,
            value_in_flight: new.gauges(
                "value_in_flight",
                "Money debited here and not yet proven credited: in `escrow`, or in a `lane`'s \
                 backlog.",
                &Labels::of("place", ["escrow", "lane"]),
            )?,
            sent_items: Mutex::default(),
            faults: new.gauges(
                "faults",
                "Faults that last until an operator acts. The kinds are `lane_cursors`, \
                 `no_quorum`, `awaiting_peers`, `state_diverged`, `no_room` and `archive_gap`.",
                &Labels::of("kind", faults::kinds()),
            )?,
            // The database.
            commit_seconds: new.histogram(
                "database_commit_seconds",
                "One attempt at a commit.",
                SECONDS,
            )?,
            checkpoint_seconds: new.histogram(
                "database_checkpoint_seconds",
                "One attempt at a checkpoint.",
                SECONDS,
            )?,
            snapshots: SnapshotMetrics::new(&node)?,
            node,
        })
    }

    pub fn observe(&self, observation: Observation) {
        match observation {
            Observation::Finalized(finalized) if finalized.is_replay => {}
            Observation::Finalized(finalized) => self.count_block(&finalized),
            Observation::Consensus(notice) => self.note(notice),
            Observation::Pushed { transfers } => {
                self.stragglers.with_label_values(&["pushed"]).inc();
                self.pushed_transfers.inc_by(transfers as u64);
            }
            Observation::LeftOut => self.stragglers.with_label_values(&["left_out"]).inc(),
            Observation::GossipDropped(count) => self.count_gossip_dropped(count),
            Observation::HintsDropped(count) => self.hints_dropped.inc_by(count as u64),
            Observation::Expired(count) => self
                .pool_dropped
                .with_label_values(&["expired"])
                .inc_by(count as u64),
            Observation::Invalid { what, cause } => {
                self.count_invalid(1);
                if is_worth_logging(&self.invalid) {
                    tracing::warn!("refused a {what}: {cause}");
                }
            }
            Observation::Abstaining { through } => {
                tracing::warn!(
                    "the store was empty or stale, so nothing is signed up to height {through}"
                );
            }
        }
    }

    pub fn count_gossip_dropped(&self, transfers: usize) {
        self.pool_dropped
            .with_label_values(&["full"])
            .inc_by(transfers as u64);
    }

    pub fn count_invalid(&self, count: usize) {
        self.invalid.inc_by(count as u64);
    }

    /// Sets the gauges. It is called for a scrape, so that they cost nothing in between.
    pub fn show(&self, status: &ReplicaStatus) {
        self.view.set(status.view.0 as f64);
        self.pool
            .with_label_values(&["executable"])
            .set(status.executable_transfers as f64);
        self.pool
            .with_label_values(&["waiting"])
            .set(status.waiting_transfers as f64);
        self.hints.set(status.hints as f64);
        self.inbox_batches.set(status.inbox_batches as f64);
        self.escrows.set(status.escrows as f64);
        let in_lanes: u128 = status.outbound.iter().map(|lane| lane.backlog_value).sum();
        self.value_in_flight
            .with_label_values(&["lane"])
            .set(in_lanes as f64);
        self.value_in_flight
            .with_label_values(&["escrow"])
            .set(status.escrowed_value as f64);
        for lane in &status.outbound {
            let labels = lane_labels(lane.lane);
            self.backlog_batches
                .with_label_values(&labels)
                .set(lane.sent.0.saturating_sub(lane.delivered.0) as f64);
            self.backlog_items
                .with_label_values(&labels)
                .set(lane.backlog_items as f64);
        }
        for peer in &status.reputation {
            self.reputation
                .with_label_values(&[peer.validator.to_string()])
                .set(peer.mean_distance);
        }
    }

    pub fn show_faults(&self, present: &[FaultView]) {
        for kind in faults::kinds() {
            let count = present.iter().filter(|fault| fault.kind == kind).count();
            self.faults.with_label_values(&[kind]).set(count as f64);
        }
    }

    pub fn traffic(&self) -> Traffic {
        let settled = |mode: Mode| {
            let labels = [mode.as_str(), Status::Settled.as_str()];
            (mode, self.transfers.with_label_values(&labels).get())
        };
        let sent = self.sent_items.lock();
        Traffic {
            settled: Mode::ALL.map(settled).into(),
            sent: (sent.iter().map(|(&lane, &items)| LaneItems { lane, items })).collect(),
        }
    }

    fn count_block(&self, finalized: &Finalized) {
        let executed = &finalized.block.executed;
        let path = if finalized.block.certificate.is_fast_path() {
            "fast"
        } else {
            "slow"
        };
        self.blocks.with_label_values(&[path]).inc();
        self.block_items.observe(executed.body.item_count() as f64);
        self.node.count_paper(&finalized.paper);
        for (mode, wait_ms) in &finalized.batch_waits_ms {
            (self
                .destination_consensus_seconds
                .with_label_values(&[mode.as_str()]))
            .observe(seconds(*wait_ms));
        }
        if let Some(took_ms) = finalized.took_ms {
            self.finalization_seconds.observe(seconds(took_ms));
        }
        // A local histogram adds itself to the shared one when it is dropped.
        let waits = self.admission_seconds.local();
        let in_consensus = self.source_consensus_seconds.local();
        for &wait_ms in &finalized.pool_waits_ms {
            waits.observe(seconds(wait_ms));
            if let Some(took_ms) = finalized.took_ms {
                // A transfer may reach this pool after the proposal that holds it.
                in_consensus.observe(seconds(took_ms.min(wait_ms)));
            }
        }
        let mut reached = BTreeMap::<_, u64>::new();
        for outcome in &executed.outcomes {
            *reached
                .entry((outcome.transfer.mode, outcome.status))
                .or_default() += 1;
        }
        for ((mode, status), count) in reached {
            self.transfers
                .with_label_values(&[mode.as_str(), status.as_str()])
                .inc_by(count);
        }
        let mut sent = self.sent_items.lock();
        for batch in &executed.outbound {
            *sent.entry(batch.commitment.lane).or_default() += batch.items.len() as u64;
        }
        tracing::debug!(height = %executed.header.height, items = executed.body.item_count(), path, "final");
    }

    fn note(&self, notice: Notice) {
        match notice {
            Notice::Distance {
                validator,
                distance,
            } => {
                self.distance.observe(distance);
                self.reputation_samples
                    .with_label_values(&[validator.to_string()])
                    .inc();
            }
            Notice::GroupDistance { distance, .. } => self.group_distance.observe(distance),
            Notice::TimedOut(_) => self.view_timeouts.inc(),
            Notice::EnteredView(view) => {
                self.view_changes.inc();
                tracing::info!("entered view {view}");
            }
            Notice::Misconduct { culprit, what } => {
                self.misconduct.inc();
                self.equivocations
                    .inc_by((what == Misconduct::Equivocation).into());
                if is_worth_logging(&self.misconduct) {
                    tracing::warn!("validator {culprit} is faulty: {what}");
                }
            }
        }
    }
}
