//! Both sets of books, as the difference between two readings of every node's counters.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    sync::LazyLock,
};

use proxima_client::Metrics;
use proxima_ledger::{Mode, ShardId, ValidatorIndex, exchange::Purpose};
use serde::Serialize;

const START_TIME: &str = "proxima_start_time_seconds";
const PAPER_MESSAGES: &str = "proxima_paper_messages_total";
const PAPER_BYTES: &str = "proxima_paper_bytes_total";
const WIRE_FRAMES: &str = "proxima_wire_frames_total";
const WIRE_BYTES: &str = "proxima_wire_bytes_total";
const BATCHES: &str = "proxima_lane_batches_total";
pub(crate) const CONFLICTS: &str = "proxima_lane_conflicts_total";
const FALLBACKS: &str = "proxima_delivery_fallbacks_total";
const BLOCKS: &str = "proxima_blocks_total";
/// A reason names this many nodes, and counts the rest.
const MAX_NAMED_NODES: usize = 3;

/// A process that has counters.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Node {
    Validator(ShardId, ValidatorIndex),
    /// By its id, which is new at each start.
    Coordinator(String),
}

impl fmt::Display for Node {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Node::Validator(shard, index) => write!(formatter, "validator {shard}-{index}"),
            Node::Coordinator(id) => write!(formatter, "coordinator {id}"),
        }
    }
}

/// Every node's counters at one moment.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    /// `None` for a node that did not answer.
    pub nodes: BTreeMap<Node, Option<Metrics>>,
    /// What was still moving, if the network did not fall quiet first.
    pub unrest: Option<String>,
}

/// What the nodes counted during one run.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Books {
    /// Batches that crossed shards in the run's mode, replies included.
    pub batches: u64,
    /// Items of digest batches that had to travel.
    pub conflicts: u64,
    /// Digest batches that went in full after all, by cause.
    pub fallbacks: BTreeMap<String, u64>,
    pub paper: Paper,
    pub wire: Wire,
    /// Blocks by how they became final, as one validator of each shard saw it.
    pub blocks_by_path: BTreeMap<String, u64>,
    /// Whether the counters cover this run, all of it and nothing else.
    pub exact: bool,
    pub inexact_reasons: Vec<String>,
}

/// Each logical step, priced as if it were sent alone.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Paper {
    pub messages: u64,
    pub bytes: u64,
    pub cross_shard_messages: u64,
}

/// What nodes really wrote to their links.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Wire {
    pub frames: u64,
    pub bytes: u64,
    pub cross_shard_bytes: u64,
    pub bytes_after_finality: u64,
    pub bytes_by_purpose: BTreeMap<String, u64>,
}

/// Whether bytes of this purpose count under [`Wire::bytes_after_finality`].
pub(crate) fn is_after_finality(purpose: &str) -> bool {
    (Purpose::ALL.iter()).any(|each| each.as_str() == purpose && each.is_after_finality())
}

impl Books {
    /// Whether a validator gave up on a view, which costs time and bytes that no mode is to blame
    /// for.
    pub fn had_timeouts(&self) -> bool {
        self.bytes_for(&[Purpose::ViewChange]) > 0
    }

    /// The wire bytes of these purposes.
    pub fn bytes_for(&self, purposes: &[Purpose]) -> u64 {
        purposes
            .iter()
            .filter_map(|purpose| self.wire.bytes_by_purpose.get(purpose.as_str()))
            .sum()
    }

    /// The books of a run in `mode`, during which others' transfers had `foreign_outcomes`.
    /// A node that restarted gives what it counted since, and one that missed a reading nothing.
    pub fn between(before: &Reading, after: &Reading, mode: Mode, foreign_outcomes: u64) -> Self {
        let mut books = Self::default();
        let (mut unreachable, mut restarted) = (Vec::new(), Vec::new());
        let mut shards_with_blocks = BTreeSet::new();
        let zero = Metrics::default();
        let nodes: BTreeSet<_> = before.nodes.keys().chain(after.nodes.keys()).collect();
        for node in nodes {
            let (old, new) = match (before.nodes.get(node), after.nodes.get(node)) {
                (Some(Some(old)), Some(Some(new))) if same_process(old, new) => (old, new),
                (Some(Some(_)) | None, Some(Some(new))) => {
                    restarted.push(node);
                    (&zero, new)
                }
                _ => {
                    unreachable.push(node);
                    continue;
                }
            };
            books.enter(old, new, mode);
            if let Node::Validator(shard, _) = node
                && restarted.last() != Some(&node)
                && shards_with_blocks.insert(shard)
            {
                add_by_label(&mut books.blocks_by_path, old, new, BLOCKS, "path");
            }
        }
        let purposes = books.wire.bytes_by_purpose.iter();
        let late = purposes.filter(|(purpose, _)| is_after_finality(purpose));
        books.wire.bytes_after_finality = late.fold(0, |sum, (_, it)| sum.saturating_add(*it));
        let missed = [
            naming(&restarted, "restarted"),
            naming(&unreachable, "could not be read"),
        ];
        let unrest = [before, after].map(|reading| reading.unrest.clone());
        books.judge(missed.into_iter().flatten(), unrest, foreign_outcomes);
        books
    }

    /// Decides whether the books are exact. `unrest` is what was still moving before and after.
    pub(crate) fn judge(
        &mut self,
        missed_nodes: impl IntoIterator<Item = String>,
        unrest: [Option<String>; 2],
        foreign_outcomes: u64,
    ) {
        let unrest = (unrest.into_iter().zip(["before", "after"])).filter_map(|(what, when)| {
            Some(format!(
                "the network was not quiet {when} the run: {}",
                what?
            ))
        });
        let foreign = (foreign_outcomes > 0)
            .then(|| format!("{foreign_outcomes} other transfers ended during the run"));
        self.inexact_reasons = (missed_nodes.into_iter().chain(unrest).chain(foreign)).collect();
        self.exact = self.inexact_reasons.is_empty();
    }

    fn enter(&mut self, old: &Metrics, new: &Metrics, mode: Mode) {
        let add = |total: &mut u64, name: &str, labels: &[(&str, &str)]| {
            let rise = new.sum(name, labels) - old.sum(name, labels);
            *total = total.saturating_add(rise as u64);
        };
        let (paper, wire) = (&mut self.paper, &mut self.wire);
        let (ours, across) = (("mode", mode.as_str()), ("scope", "cross"));
        add(&mut paper.messages, PAPER_MESSAGES, &[ours]);
        add(
            &mut paper.cross_shard_messages,
            PAPER_MESSAGES,
            &[ours, across],
        );
        add(&mut paper.bytes, PAPER_BYTES, &[ours]);
        add(&mut wire.frames, WIRE_FRAMES, &[]);
        add(&mut wire.bytes, WIRE_BYTES, &[]);
        add(
            &mut wire.cross_shard_bytes,
            WIRE_BYTES,
            &[("link", "cross")],
        );
        add_by_label(&mut wire.bytes_by_purpose, old, new, WIRE_BYTES, "purpose");
        add(&mut self.batches, BATCHES, &[ours]);
        if mode.rules().is_hinted {
            add(&mut self.conflicts, CONFLICTS, &[]);
            add_by_label(&mut self.fallbacks, old, new, FALLBACKS, "cause");
        }
    }
}

/// The earlier and later counters of each node that missed neither reading. One that restarted
/// counts from nothing.
pub(crate) fn spans<'a>(
    before: &'a Reading,
    after: &'a Reading,
) -> impl Iterator<Item = (&'a Metrics, &'a Metrics)> {
    static NOTHING: LazyLock<Metrics> = LazyLock::new(Metrics::default);
    after.nodes.iter().filter_map(|(node, new)| {
        let new = new.as_ref()?;
        // A coordinator that restarted has a new id, and so no earlier reading.
        match before.nodes.get(node) {
            Some(None) => None,
            Some(Some(old)) if same_process(old, new) => Some((old, new)),
            _ => Some((&*NOTHING, new)),
        }
    })
}

fn same_process(old: &Metrics, new: &Metrics) -> bool {
    let change = |name| new.sum(name, &[]) - old.sum(name, &[]);
    change(START_TIME) == 0.0 && change(WIRE_BYTES) >= 0.0
}

fn add_by_label(
    totals: &mut BTreeMap<String, u64>,
    old: &Metrics,
    new: &Metrics,
    name: &str,
    label: &str,
) {
    let earlier = old.sum_by(name, label);
    for (key, value) in new.sum_by(name, label) {
        let rise = (value - earlier.get(&key).unwrap_or(&0.0)) as u64;
        if rise > 0 {
            let total = totals.entry(key).or_default();
            *total = total.saturating_add(rise);
        }
    }
}

fn naming(nodes: &[&Node], what: &str) -> Option<String> {
    let named = nodes.iter().take(MAX_NAMED_NODES).map(ToString::to_string);
    let named = named.collect::<Vec<_>>().join(", ");
    match nodes.len() {
        0 => None,
        1..=MAX_NAMED_NODES => Some(format!("{named} {what}")),
        all => Some(format!("{named} and {} more {what}", all - MAX_NAMED_NODES)),
    }
}
