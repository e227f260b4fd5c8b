//! The metrics of every node, and the means for a service to declare its own.
//!
//! Each node has a registry to itself, so several can share a process. No label takes its value
//! from outside input, and every known combination of labels is exported from the start.

use std::{fmt::Display, time::SystemTime};

use prometheus::{
    Gauge, GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts,
    Registry, Result, TextEncoder,
    core::{Collector, MetricVec, MetricVecBuilder},
    proto::MetricFamily,
};
use proxima_api::ErrorCode;
use proxima_ledger::{
    Chain, Lane, Mode, ShardId, ValidatorIndex,
    books::{Entry, STEPS, Scope},
    exchange::Purpose,
};
use proxima_net::{DropReason, Meter, Peer, Refusal};
use serde::Serialize;

/// The buckets of every latency histogram.
pub const SECONDS: &[f64] = &[
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.4, 0.6, 1.0, 1.5, 2.5, 5.0, 10.0,
    30.0,
];
pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";
/// The `purpose` of the bytes that are in no frame: handshakes and record overhead.
const TLS: &str = "tls";

/// A family's label names, with every combination of values that is known.
#[derive(Clone, Debug)]
pub struct Labels {
    names: Vec<&'static str>,
    known: Vec<Vec<String>>,
}

impl Labels {
    pub fn of(name: &'static str, values: impl IntoIterator<Item: Display>) -> Self {
        Self::rows([name], values.into_iter().map(|value| [value]))
    }

    /// Adds a label, in every combination with those before it.
    #[must_use]
    pub fn by(mut self, name: &'static str, values: impl IntoIterator<Item: Display>) -> Self {
        self.names.push(name);
        let rows = std::mem::take(&mut self.known);
        for value in values {
            let extend = |row: &Vec<String>| [row.clone(), vec![value.to_string()]].concat();
            self.known.extend(rows.iter().map(extend));
        }
        self
    }

    /// Labels of which only some combinations occur.
    pub fn rows<const N: usize>(
        names: [&'static str; N],
        rows: impl IntoIterator<Item = [impl Display; N]>,
    ) -> Self {
        let as_text = |row: [_; N]| row.iter().map(ToString::to_string).collect();
        Self {
            names: names.into(),
            known: rows.into_iter().map(as_text).collect(),
        }
    }

    pub fn modes() -> Self {
        Self::of("mode", Mode::ALL)
    }

    /// For families whose series are found with [`lane_labels`].
    pub fn lanes(lanes: impl IntoIterator<Item = Lane>) -> Self {
        Self::rows(
            ["source", "destination", "mode"],
            lanes.into_iter().map(lane_labels),
        )
    }
}

pub fn lane_labels(lane: Lane) -> [String; 3] {
    [
        lane.source.to_string(),
        lane.destination.to_string(),
        lane.mode.to_string(),
    ]
}

/// A shard's lane in each mode to another shard.
pub fn lanes_between(source: ShardId, destination: ShardId) -> impl Iterator<Item = Lane> {
    let lanes = Mode::ALL.map(|mode| Lane {
        source,
        destination,
        mode,
    });
    lanes.into_iter().filter(move |_| source != destination)
}

/// A family as `proxima reference metrics` describes it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct MetricDescription {
    pub name: String,
    /// `counter`, `gauge` or `histogram`.
    #[serde(rename = "type")]
    pub kind: String,
    pub labels: Vec<String>,
    pub meaning: String,
}

/// Declares families in one node's registry. Names are given without their `proxima_`.
#[derive(Clone, Debug, Default)]
pub struct Families(Registry);

impl Families {
    pub fn counter(&self, name: &str, help: &str) -> Result<IntCounter> {
        self.register(IntCounter::with_opts(options(name, help))?)
    }

    pub fn gauge(&self, name: &str, help: &str) -> Result<Gauge> {
        self.register(Gauge::with_opts(options(name, help))?)
    }

    pub fn histogram(&self, name: &str, help: &str, buckets: &[f64]) -> Result<Histogram> {
        self.register(Histogram::with_opts(bucketed(name, help, buckets))?)
    }

    pub fn counters(&self, name: &str, help: &str, labels: &Labels) -> Result<IntCounterVec> {
        self.register_known(
            IntCounterVec::new(options(name, help), &labels.names)?,
            labels,
        )
    }

    pub fn gauges(&self, name: &str, help: &str, labels: &Labels) -> Result<GaugeVec> {
        self.register_known(GaugeVec::new(options(name, help), &labels.names)?, labels)
    }

    pub fn histograms(
        &self,
        name: &str,
        help: &str,
        buckets: &[f64],
        labels: &Labels,
    ) -> Result<HistogramVec> {
        self.register_known(
            HistogramVec::new(bucketed(name, help, buckets), &labels.names)?,
            labels,
        )
    }

    /// Prometheus's text format.
    pub fn render(&self) -> Result<String> {
        TextEncoder::new().encode_to_string(&self.0.gather())
    }

    /// Every family that has a series, as [`Families::render`] would show it.
    pub fn describe(&self) -> Vec<MetricDescription> {
        let describe = |family: &MetricFamily| {
            let labels = family.get_metric().iter().take(1);
            let labels = labels.flat_map(|series| series.get_label());
            MetricDescription {
                name: family.name().to_owned(),
                kind: format!("{:?}", family.get_field_type()).to_lowercase(),
                labels: labels.map(|label| label.name().to_owned()).collect(),
                meaning: family.help().to_owned(),
            }
        };
        self.0.gather().iter().map(describe).collect()
    }

    fn register_known<T: MetricVecBuilder + 'static>(
        &self,
        family: MetricVec<T>,
        labels: &Labels,
    ) -> Result<MetricVec<T>> {
        for values in &labels.known {
            family.get_metric_with_label_values(values)?;
        }
        self.register(family)
    }

    fn register<T: Collector + Clone + 'static>(&self, family: T) -> Result<T> {
        self.0.register(Box::new(family.clone()))?;
        Ok(family)
    }
}

fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("proxima")
}

fn bucketed(name: &str, help: &str, buckets: &[f64]) -> HistogramOpts {
    HistogramOpts::from(options(name, help)).buckets(buckets.into())
}

/// What validators and coordinators both export.
#[derive(Debug)]
pub struct NodeMetrics {
    pub families: Families,
    /// Whether `/readyz` would succeed, as of the last scrape.
    pub ready: Gauge,
    /// Frames from a peer that could not be decoded.
    pub malformed_frames: IntCounter,
    /// Messages after which their sender was muted, or past its allowance.
    pub throttled: IntCounter,
    pub database_errors: IntCounter,
    pub(crate) http_requests: IntCounterVec,
    pub(crate) http_seconds: HistogramVec,
    refusals: IntCounterVec,
    paper_messages: IntCounterVec,
    paper_bytes: IntCounterVec,
    wire_frames: IntCounterVec,
    wire_bytes: IntCounterVec,
    dropped_frames: IntCounterVec,
    refused_links: IntCounterVec,
    is_coordinator: bool,
}

impl NodeMetrics {
    /// `seat` is `None` for a coordinator. `routes` are the patterns that its API serves.
    pub fn new(
        chain: &Chain,
        seat: Option<(ShardId, ValidatorIndex)>,
        routes: Vec<String>,
    ) -> Result<Self> {
        let families = Families::default();
        describe_node(&families, chain, seat)?;
        let (scope, links) = match seat {
            Some(_) => (Scope::Intra, &[Scope::Intra, Scope::Cross][..]),
            None => (Scope::Cross, &[Scope::Cross][..]),
        };
        let steps = STEPS.into_iter().filter(|step| step.scope == scope);
        let steps = Labels::rows(
            ["mode", "kind", "scope"],
            steps.map(|step| [step.mode.as_str(), step.kind, scope.as_str()]),
        );
        let links = Labels::of("link", links.iter().map(|link| link.as_str()));
        let purposes = links.clone().by(
            "purpose",
            Purpose::ALL.iter().map(|it| it.as_str()).chain([TLS]),
        );
        let routes = Labels::of("route", routes);
        Ok(Self {
            // The paper's books.
            paper_messages: families.counters(
                "paper_messages_total",
                "The paper's books: logical cross-shard steps, as the paper counts them. The \
                 scope is `intra` on validators and `cross` on coordinators.",
                &steps,
            )?,
            paper_bytes: families.counters(
                "paper_bytes_total",
                "The paper's books: cross-shard steps at the paper's prices.",
                &steps,
            )?,
            // The wire's books, and what did not reach the wire.
            wire_frames: families.counters(
                "wire_frames_total",
                "The wire's books: frames written to peers.",
                &purposes,
            )?,
            wire_bytes: families.counters(
                "wire_bytes_total",
                "The wire's books: bytes written to peers' sockets. Purpose `tls` is the bytes \
                 outside frames.",
                &purposes,
            )?,
            dropped_frames: families.counters(
                "dropped_frames_total",
                "Frames that were never written.",
                &links.by("reason", DropReason::ALL.map(DropReason::as_str)),
            )?,
            refused_links: families.counters(
                "refused_links_total",
                "Peer connections turned down or cut off.",
                &Labels::of("reason", Refusal::ALL.map(Refusal::as_str)),
            )?,
            malformed_frames: families.counter(
                "malformed_frames_total",
                "Frames received that could not be decoded.",
            )?,
            throttled: families.counter(
                "throttled_total",
                "Messages after which their sender was muted, or past its allowance.",
            )?,
            // The API.
            http_requests: families.counters(
                "http_requests_total",
                "HTTP requests answered, by pattern and class. Unknown URLs share the route \
                 `unmatched`.",
                &routes.clone().by("status", ["2xx", "4xx", "5xx"]),
            )?,
            http_seconds: families.histograms(
                "http_request_seconds",
                "Time to answer an HTTP request. Long polls include their wait.",
                SECONDS,
                &routes,
            )?,
            refusals: families.counters(
                "refusals_total",
                "Refused requests, and refused transfers within arrays. One that passes the \
                 gateway counts on both nodes.",
                &Labels::of("code", ErrorCode::ALL),
            )?,
            // Health.
            ready: families.gauge("ready", "1 if `/readyz` says that the node is ready.")?,
            database_errors: families.counter(
                "database_errors_total",
                "Writes to the database that failed.",
            )?,
            is_coordinator: seat.is_none(),
            families,
        })
    }

    pub fn count_paper(&self, entries: &[Entry]) {
        for entry in entries {
            let labels = [
                entry.step.mode.as_str(),
                entry.step.kind,
                entry.step.scope.as_str(),
            ];
            self.paper_messages
                .with_label_values(&labels)
                .inc_by(entry.messages());
            self.paper_bytes
                .with_label_values(&labels)
                .inc_by(entry.bytes());
        }
    }

    pub(crate) fn count_refusal(&self, code: ErrorCode) {
        self.refusals.with_label_values(&[code.as_str()]).inc();
    }

    /// A link crosses shards if a coordinator is at either end.
    fn link(&self, peer: Option<Peer>) -> &'static str {
        if self.is_coordinator || peer.is_some_and(Peer::is_coordinator) {
            Scope::Cross.as_str()
        } else {
            Scope::Intra.as_str()
        }
    }
}

/// The families that never change, and the process's own.
fn describe_node(
    families: &Families,
    chain: &Chain,
    seat: Option<(ShardId, ValidatorIndex)>,
) -> Result<()> {
    let identity = match seat {
        Some((shard, index)) => ["validator".into(), shard.to_string(), index.to_string()],
        None => ["coordinator".into(), String::new(), String::new()],
    };
    let labels = Labels::rows(["role", "shard", "index"], [identity.clone()]);
    let info = families.gauges("node_info", "Which node this is. Always 1.", &labels)?;
    info.with_label_values(&identity).set(1.0);

    let sizes = families.gauges(
        "shard_validators",
        "The validators of a shard in genesis.",
        &Labels::of("shard", [0; 0]),
    )?;
    for (shard, members) in chain.shards().zip(&chain.genesis().shards) {
        if seat.is_none_or(|(own, _)| own == shard) {
            sizes
                .with_label_values(&[shard.to_string()])
                .set(members.validators.len() as f64);
        }
    }

    let started = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    (families.gauge(
        "start_time_seconds",
        "When the node started, since the Unix epoch.",
    )?)
    .set(started.as_secs_f64());
    #[cfg(target_os = "linux")]
    (families.0).register(Box::new(
        prometheus::process_collector::ProcessCollector::for_self(),
    ))?;
    Ok(())
}

impl Meter for NodeMetrics {
    fn written(&self, peer: Peer, purpose: &'static str, bytes: u64) {
        let labels = [self.link(Some(peer)), purpose];
        self.wire_frames.with_label_values(&labels).inc();
        self.wire_bytes.with_label_values(&labels).inc_by(bytes);
    }

    fn overhead(&self, peer: Option<Peer>, bytes: u64) {
        self.wire_bytes
            .with_label_values(&[self.link(peer), TLS])
            .inc_by(bytes);
    }

    fn dropped(&self, peer: Peer, reason: DropReason) {
        self.dropped_frames
            .with_label_values(&[self.link(Some(peer)), reason.as_str()])
            .inc();
    }

    fn refused(&self, reason: Refusal) {
        self.refused_links
            .with_label_values(&[reason.as_str()])
            .inc();
    }
}

pub fn seconds(milliseconds: u64) -> f64 {
    milliseconds as f64 / 1000.0
}

/// For events that a faulty peer can cause at will: the first hundred are logged, then ever fewer.
pub fn is_worth_logging(count: &IntCounter) -> bool {
    count.get() <= 100 || count.get().is_power_of_two()
}
