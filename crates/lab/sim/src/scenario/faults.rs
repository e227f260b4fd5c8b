//! Node faults and Byzantine validators, and how a seed draws them.

use std::fmt;

use proxima_byzantine::{Misbehaviour, MisbehaviourKind};

use super::{CoordinatorFault, Scenario};
use crate::{rng::SeededRng, world::NodeId};

/// A Byzantine validator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Adversary {
    /// It follows a named strategy.
    Playing(Misbehaviour),
    /// Two honest replicas with one key. In the fault phase each peer is linked to one of them.
    Twins,
}

impl fmt::Display for Adversary {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Playing(strategy) => strategy.fmt(formatter),
            Self::Twins => formatter.pad("twins"),
        }
    }
}

/// A crash, pause, partition or loss of storage, injected at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Crash {
        node: NodeId,
        down_ms: u64,
    },
    /// A crash that waits until the validator has a write under way.
    CrashWriting {
        node: NodeId,
        down_ms: u64,
    },
    CrashAll {
        down_ms: u64,
    },
    Pause {
        node: NodeId,
        for_ms: u64,
    },
    /// Node i is on the side given by bit i. It replaces any earlier partition.
    Partition {
        sides: u64,
        for_ms: u64,
    },
    /// A crash after which a validator's store has only the first `kept_percent` of its writes.
    LoseStore {
        node: NodeId,
        kept_percent: usize,
        down_ms: u64,
    },
    /// Every coordinator crashes, and their log is lost.
    WipeCoordinators {
        down_ms: u64,
    },
}

impl Scenario {
    pub(super) fn draw_faults(&mut self, rng: &mut SeededRng) {
        let size = u64::from(self.network.validators);
        let validators = size * u64::from(self.network.shards);
        for first in (0..validators).step_by(size as usize) {
            let mut members: Vec<_> = (first..first + size)
                .map(|id| NodeId(id as usize))
                .collect();
            for _ in 0..(size - 1) / 3 {
                let node = members.swap_remove(rng.below(members.len() as u64) as usize);
                self.spend_fault(node, rng);
            }
        }
        if self.network.shards > 1 && rng.chance(0.3) {
            self.coordinator_fault = Some(CoordinatorFault::draw(self.seed, rng));
        }
        for _ in 0..rng.pick(&[0, 1, 2, 4, 8, 16]) {
            let node = NodeId(rng.below(validators + self.settings.coordinators as u64) as usize);
            let (down_ms, for_ms) = (outage_ms(rng), outage_ms(rng));
            let fault = match rng.below(12) {
                0..=1 => Fault::Crash { node, down_ms },
                2..=5 => Fault::CrashWriting { node, down_ms },
                6 => Fault::CrashAll { down_ms },
                7 => Fault::Pause { node, for_ms },
                8..=10 => Fault::Partition {
                    sides: rng.bits(),
                    for_ms,
                },
                _ => Fault::WipeCoordinators { down_ms },
            };
            self.faults.push((rng.below(self.fault_phase_ms), fault));
        }
    }

    /// Twins stay twins.
    pub(super) fn switch_adversaries_to(&mut self, strategy: Misbehaviour) {
        for adversary in self.adversaries.values_mut() {
            if let Adversary::Playing(played) = adversary {
                *played = strategy;
            }
        }
    }

    /// Uses up, or not, one of the f faults that a shard survives.
    fn spend_fault(&mut self, node: NodeId, rng: &mut SeededRng) {
        let adversary = match rng.below(10) {
            0..=1 => return,
            2..=3 => {
                let (kept_percent, down_ms) = (rng.pick(&[0, 0, 0, 30, 60, 90]), outage_ms(rng));
                let fault = Fault::LoseStore {
                    node,
                    kept_percent,
                    down_ms,
                };
                return self.faults.push((rng.below(self.fault_phase_ms), fault));
            }
            4 => Adversary::Twins,
            // These are the ones that aim at a fork.
            5..=6 => Adversary::Playing(rng.pick(&[
                Misbehaviour::Equivocate,
                Misbehaviour::HideCertificate,
                Misbehaviour::FalseLocks,
            ])),
            _ => {
                let choices: Vec<_> = Misbehaviour::of_kind(MisbehaviourKind::Protocol).collect();
                Adversary::Playing(rng.pick(&choices))
            }
        };
        self.adversaries.insert(node, adversary);
    }
}

fn outage_ms(rng: &mut SeededRng) -> u64 {
    let longest_ms = rng.pick(&[10, 300, 2_000, 8_000]);
    rng.below(longest_ms)
}
