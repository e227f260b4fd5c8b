//! Charges each validator CPU time for its signatures, and records when it finalizes.

use std::{cell::RefCell, collections::BTreeMap, rc::Rc};

use proxima_consensus::Notice;
use proxima_replica::Observation;
use proxima_sim::{
    SignatureMeter, SignatureWork,
    world::{Micros, NodeId, Watcher},
};

/// One core for each validator. What a validator sends leaves when its core is free.
pub(super) struct Processors {
    busy_until: Vec<Micros>,
}

impl Processors {
    pub fn new(validators: usize) -> Self {
        Self {
            busy_until: vec![Micros(0); validators],
        }
    }

    pub fn free_at(&self, node: NodeId, now: Micros) -> Micros {
        self.busy_until[node.0].max(now)
    }
}

/// One validator's finalizing of one height.
#[derive(Clone, Copy)]
pub(super) struct Finish {
    pub node: NodeId,
    pub at: Micros,
    pub is_fast_path: bool,
}

/// Watches a shard's validators for their signature work and their progress.
pub(super) struct Observer {
    /// Whether signatures take time.
    pub charges: bool,
    /// Each validator's, since the experiment last cleared it.
    pub work: Vec<SignatureWork>,
    pub finishes: BTreeMap<u64, Vec<Finish>>,
    /// When a validator last finalized or entered a view.
    pub progressed_at: Micros,
    pub has_seen_a_timeout: bool,
    now: Micros,
    meter: SignatureMeter,
    processors: Rc<RefCell<Processors>>,
}

impl Observer {
    pub fn new(meter: SignatureMeter, processors: Rc<RefCell<Processors>>) -> Self {
        let work = vec![SignatureWork::default(); processors.borrow().busy_until.len()];
        Self {
            charges: true,
            work,
            finishes: BTreeMap::new(),
            progressed_at: Micros(0),
            has_seen_a_timeout: false,
            now: Micros(0),
            meter,
            processors,
        }
    }
}

impl Watcher for Observer {
    fn stepped(&mut self, now: Micros, node: NodeId) {
        self.now = now;
        let work = self.meter.take();
        if self.charges {
            self.work[node.0] += work;
            let mut processors = self.processors.borrow_mut();
            processors.busy_until[node.0] = processors
                .free_at(node, now)
                .plus_us(work.on_cores_ns(1) / 1_000);
        }
    }

    fn validator_observed(&mut self, node: NodeId, observation: Observation) {
        match observation {
            Observation::Finalized(finalized) => {
                let (block, at) = (
                    finalized.block,
                    self.processors.borrow().free_at(node, self.now),
                );
                let finish = Finish {
                    node,
                    at,
                    is_fast_path: block.certificate.is_fast_path(),
                };
                self.finishes
                    .entry(block.executed.header.height.0)
                    .or_default()
                    .push(finish);
                self.progressed_at = self.now;
            }
            Observation::Consensus(Notice::EnteredView(_)) => self.progressed_at = self.now,
            Observation::Consensus(Notice::TimedOut(_)) => self.has_seen_a_timeout = true,
            _ => {}
        }
    }
}
