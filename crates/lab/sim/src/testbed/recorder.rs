//! Counts what a live network's metrics would, while the invariant checker watches.

use std::{collections::BTreeMap, sync::Arc};

use proxima_ledger::{
    BlockHash, ExecutedBlock, FastMap, Height,
    books::{Entry, Exchange},
    exchange::FallbackCause,
    journal::Write,
};
use proxima_relay as relay;
use proxima_replica::{Finalized, Observation};

use crate::{
    checks::InvariantChecker,
    world::{Disk, Micros, NodeId, Packet, Watcher, Written},
};

/// The mean of some times.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mean {
    sum_ms: u64,
    count: u64,
}

impl Mean {
    /// `None` if there were none.
    pub fn ms(self) -> Option<f64> {
        (self.count > 0).then(|| self.sum_ms as f64 / self.count as f64)
    }

    fn add(&mut self, ms: u64) {
        self.sum_ms += ms;
        self.count += 1;
    }
}

/// What all nodes of a [`Testbed`](super::Testbed) have counted, under the names of their metrics.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Counters {
    pub written: Written,
    /// The paper's books.
    pub paper: Vec<Entry>,
    pub lane_batches: u64,
    pub lane_items: u64,
    pub lane_conflicts: u64,
    /// The inbound batches of final blocks.
    applied_batches: u64,
    /// The digest batches that travelled in full.
    pub fallbacks: BTreeMap<FallbackCause, u64>,
    /// Each as the first validator to finalize it saw it.
    pub fast_blocks: u64,
    pub slow_blocks: u64,
    pub admission_to_finality: Mean,
    pub source_consensus: Mean,
    pub lane_delivery: Mean,
    pub destination_consensus: Mean,
}

impl Counters {
    /// Batches that were applied and that no coordinator has logged, as when one crashed while it
    /// carried them. The lanes' counts and the paper's books lack them, as they do live.
    pub fn unlogged_batches(&self) -> u64 {
        self.applied_batches.saturating_sub(self.lane_batches)
    }

    pub(super) fn count_logged(&mut self, row: &Exchange) {
        self.count_paper(&row.entries);
        self.lane_batches += 1;
        self.lane_items += u64::from(row.items);
        self.lane_conflicts += u64::from(row.conflicts);
    }

    fn count_paper(&mut self, entries: &[Entry]) {
        for entry in entries {
            match self.paper.iter_mut().find(|it| it.step == entry.step) {
                Some(sum) => sum.times += entry.times,
                None => self.paper.push(*entry),
            }
        }
    }

    fn count_block(&mut self, finalized: &Finalized, is_first_to_finalize: bool) {
        self.count_paper(&finalized.paper);
        if is_first_to_finalize {
            self.applied_batches += finalized.block.executed.header.inbound.len() as u64;
            if finalized.block.certificate.is_fast_path() {
                self.fast_blocks += 1
            } else {
                self.slow_blocks += 1
            }
        }
        for (_, wait_ms) in &finalized.batch_waits_ms {
            self.destination_consensus.add(*wait_ms);
        }
        for &wait_ms in &finalized.pool_waits_ms {
            self.admission_to_finality.add(wait_ms);
            if let Some(took_ms) = finalized.took_ms {
                self.source_consensus.add(took_ms.min(wait_ms));
            }
        }
    }
}

pub(super) struct Recorder {
    pub checker: InvariantChecker,
    pub counters: Counters,
    pub shard_size: usize,
    /// By node. A validator that has crashed finalizes again the blocks that it had not stored.
    pub counted_heights: Vec<Height>,
    /// How many validators have made each final block durable, until all have.
    pub holders: FastMap<BlockHash, usize>,
    /// The blocks that have reached f+1 holders since this was last emptied.
    pub shown: Vec<Arc<ExecutedBlock>>,
}

impl Watcher for Recorder {
    fn stepped(&mut self, now: Micros, node: NodeId) {
        self.checker.stepped(now, node);
    }

    fn sent(&mut self, node: NodeId, packet: &Packet, disk: &Disk) {
        self.checker.sent(node, packet, disk);
    }

    fn validator_observed(&mut self, node: NodeId, observation: Observation) {
        if let Observation::Finalized(finalized) = &observation
            && let header = &finalized.block.executed.header
            && header.height > self.counted_heights[node.0]
        {
            self.counted_heights[node.0] = header.height;
            let is_first_to_finalize = header.height > self.checker.height(header.shard);
            self.counters.count_block(finalized, is_first_to_finalize);
        }
        self.checker.validator_observed(node, observation);
    }

    fn coordinator_observed(&mut self, node: NodeId, observation: relay::Observation) {
        if let relay::Observation::Delivered { took_ms, .. } = observation {
            self.counters.lane_delivery.add(took_ms);
        }
        if let relay::Observation::FellBack { cause } = observation {
            *self.counters.fallbacks.entry(cause).or_default() += 1;
        }
        self.checker.coordinator_observed(node, observation);
    }

    fn stored(&mut self, _: NodeId, writes: &[Write]) {
        for write in writes {
            if let Write::Final(block) = write {
                let holders = self.holders.entry(block.executed.hash).or_default();
                *holders += 1;
                if *holders == (self.shard_size - 1) / 3 + 1 {
                    self.shown.push(block.executed.clone());
                }
                if *holders == self.shard_size {
                    self.holders.remove(&block.executed.hash);
                }
            }
        }
    }

    fn crashed(&mut self, node: NodeId, disk: &Disk) {
        self.checker.crashed(node, disk);
    }

    fn broke(&mut self, node: NodeId, cause: String) {
        self.checker.broke(node, cause);
    }
}
