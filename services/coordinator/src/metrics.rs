//! Every metric that only a coordinator has, and how the relay's observations raise them.

use std::sync::Arc;

use prometheus::{Gauge, GaugeVec, Histogram, HistogramVec, IntCounter, IntCounterVec, Result};
use proxima_delivery::Delivery;
use proxima_ledger::{Chain, ShardId, books::Exchange, exchange::FallbackCause};
use proxima_relay::Observation;
use proxima_service::metrics::{
    Labels, NodeMetrics, SECONDS, is_worth_logging, lane_labels, lanes_between, seconds,
};

use crate::{fault, snapshot::Snapshot};

const ROUND_TRIPS: [&str; 3] = ["0", "1", "more"];

pub struct Metrics {
    pub node: Arc<NodeMetrics>,
    pub exchanges_dropped: IntCounter,
    pub log_seconds: Histogram,
    pub failovers: IntCounterVec,
    hints_refused: IntCounter,
    batches: IntCounterVec,
    items: IntCounterVec,
    conflicts: IntCounter,
    delivery_seconds: HistogramVec,
    reconciliations: IntCounterVec,
    deliveries: IntCounterVec,
    fallbacks: IntCounterVec,
    retries: IntCounterVec,
    undelivered: GaugeVec,
    stalled_seconds: GaugeVec,
    carrying: Gauge,
    unlogged: Gauge,
    heights: GaugeVec,
    feed_moves: IntCounterVec,
    lies: IntCounterVec,
    faults: GaugeVec,
}

impl Metrics {
    pub fn new(chain: &Chain, routes: Vec<String>) -> Result<Self> {
        let node = Arc::new(NodeMetrics::new(chain, None, routes)?);
        let new = node.families.clone();
        let (modes, shards) = (Labels::modes(), Labels::of("shard", chain.shards()));
        // All pairs would be too many, so the other lanes appear on first use.
        let ring = chain.shards().flat_map(|shard| {
            let next = ShardId(shard.next().0 % chain.shard_count());
            lanes_between(shard, next).chain(lanes_between(next, shard))
        });
        let lanes = Labels::lanes(ring);
        Ok(Self {
            // Raised with the paper's books, by the one replica that logs the batch.
            batches: new.counters(
                "lane_batches_total",
                "Batches delivered. Each counts on one replica only.",
                &modes,
            )?,
            items: new.counters(
                "lane_items_total",
                "The items in delivered batches. Each counts on one replica only.",
                &modes,
            )?,
            conflicts: new.counter(
                "lane_conflicts_total",
                "Items of digest batches that had no hint, or whose batch was sent in full. Each \
                 counts on one replica only.",
            )?,
            // Raised by every replica that carries the batch.
            delivery_seconds: new.histograms(
                "lane_delivery_seconds",
                "From a batch's source header to its destination's.",
                SECONDS,
                &modes,
            )?,
            reconciliations: new.counters(
                "reconciliations_total",
                "Digest batches that needed `0`, `1` or `more` round trips after their offer.",
                &Labels::of("round_trips", ROUND_TRIPS),
            )?,
            deliveries: new.counters(
                "deliveries_total",
                "Digest batches delivered, by the method of their offer. One that two replicas \
                 carried counts on both.",
                &Labels::of("delivery", Delivery::ALL),
            )?,
            fallbacks: new.counters(
                "delivery_fallbacks_total",
                "Digest batches sent in full, because their offer or one of their lane's last was \
                 `unreadable`, `oversized` or `too_loose`, described `wrong_items`, or stayed \
                 `incomplete`.",
                &Labels::of("cause", FallbackCause::ALL.iter().map(|it| it.as_str())),
            )?,
            retries: new.counters(
                "lane_retries_total",
                "Batches asked for again, or sent again.",
                &modes,
            )?,
            hints_refused: new.counter(
                "hints_refused_total",
                "Hints not passed on, because their sender was muted or past its allowance.",
            )?,
            // Work outstanding.
            undelivered: new.gauges(
                "lane_undelivered_batches",
                "Batches sent and not yet applied. Some lanes appear only on first use.",
                &lanes,
            )?,
            stalled_seconds: new.gauges(
                "lane_stalled_seconds",
                "How long a lane with undelivered batches has stood still. Some lanes appear only \
                 on first use.",
                &lanes,
            )?,
            carrying: new.gauge("carrying_batches", "Batches that this replica is carrying.")?,
            // The shards.
            heights: new.gauges("shard_height", "A shard's highest proven block.", &shards)?,
            feed_moves: new.counters(
                "feed_moves_total",
                "Changes of the validator whose headers are followed.",
                &shards,
            )?,
            lies: new.counters(
                "lies_total",
                "Validators' messages that proved false.",
                &shards,
            )?,
            faults: new.gauges(
                "faults",
                "Faults that last until an operator acts. The only kind is `lane_cursors`.",
                &Labels::of("kind", [fault::KIND]),
            )?,
            failovers: new.counters(
                "gateway_failovers_total",
                "Changes of the validator that the gateway asks.",
                &shards,
            )?,
            // The log.
            log_seconds: new.histogram(
                "database_commit_seconds",
                "One attempt at a commit.",
                SECONDS,
            )?,
            unlogged: new.gauge(
                "unlogged_batches",
                "Delivered batches waiting for the database.",
            )?,
            exchanges_dropped: new.counter(
                "unlogged_batches_dropped_total",
                "Delivered batches that found no room in a long database outage, and are missing \
                 from the paper's books.",
            )?,
            node,
        })
    }

    pub fn count_exchange(&self, exchange: &Exchange) {
        let mode = [exchange.lane.mode.as_str()];
        self.node.count_paper(&exchange.entries);
        self.batches.with_label_values(&mode).inc();
        self.items
            .with_label_values(&mode)
            .inc_by(exchange.items.into());
        self.conflicts.inc_by(exchange.conflicts.into());
    }

    pub fn observe(&self, observation: Observation) {
        match observation {
            Observation::Delivered {
                lane,
                took_ms,
                round_trips,
                method,
            } => {
                self.delivery_seconds
                    .with_label_values(&[lane.mode.as_str()])
                    .observe(seconds(took_ms));
                if let Some(method) = method {
                    self.deliveries.with_label_values(&[method.name()]).inc();
                    let label = ROUND_TRIPS[(round_trips as usize).min(ROUND_TRIPS.len() - 1)];
                    self.reconciliations.with_label_values(&[label]).inc();
                }
            }
            Observation::FellBack { cause } => {
                let fallbacks = self.fallbacks.with_label_values(&[cause.as_str()]);
                fallbacks.inc();
                if is_worth_logging(&fallbacks) {
                    tracing::warn!("a digest batch travelled in full, because {cause}");
                }
            }
            Observation::HintsRefused(count) => self.hints_refused.inc_by(count as u64),
            Observation::Retried(lane) => {
                self.retries.with_label_values(&[lane.mode.as_str()]).inc()
            }
            Observation::FeedMoved { shard, to } => {
                self.feed_moves
                    .with_label_values(&[shard.to_string()])
                    .inc();
                tracing::info!("now following validator {to} of shard {shard}");
            }
            Observation::WentBack { shard, height } => {
                tracing::warn!("no validator of shard {shard} that answers has its block {height}");
            }
            Observation::Forgotten(forgotten) => {
                let gauge = self.faults.with_label_values(&[fault::KIND]);
                gauge.set(forgotten.is_some().into());
                match forgotten {
                    Some(forgotten) => tracing::error!(fault = fault::KIND, "{forgotten}"),
                    None => tracing::info!(fault = fault::KIND, "the fault is over"),
                }
            }
            Observation::Lie {
                shard,
                index,
                cause,
            } => {
                let lies = self.lies.with_label_values(&[shard.to_string()]);
                lies.inc();
                if is_worth_logging(&lies) {
                    tracing::warn!("validator {index} of shard {shard} is faulty: {cause}");
                }
            }
        }
    }

    /// Sets the gauges. It is called for a scrape, so that they cost nothing in between.
    pub fn show(
        &self,
        Snapshot {
            status,
            is_ready,
            unlogged_batches,
        }: &Snapshot,
    ) {
        self.node.ready.set((*is_ready).into());
        self.carrying.set(status.carrying_batches as f64);
        self.unlogged.set(*unlogged_batches as f64);
        for (shard, height) in status.heights.iter().enumerate() {
            self.heights
                .with_label_values(&[shard.to_string()])
                .set(height.0 as f64);
        }
        for lane in &status.lanes {
            let labels = lane_labels(lane.lane);
            self.undelivered
                .with_label_values(&labels)
                .set(lane.sent.0.saturating_sub(lane.applied.0) as f64);
            self.stalled_seconds
                .with_label_values(&labels)
                .set(seconds(lane.stalled_ms));
        }
    }
}
