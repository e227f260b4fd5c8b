//! What happens to machines, and who is up to no good.

use std::fmt;

use proxima_byzantine::Strategy;

use super::{Dice, Rogue, Scenario};
use crate::world::NodeId;

/// A Byzantine validator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Villain {
    Playing(Strategy),
    /// Two honest replicas with one key. During the storm each peer is linked to one of them.
    Twins,
}

impl fmt::Display for Villain {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Playing(strategy) => strategy.fmt(formatter),
            Self::Twins => formatter.pad("twins"),
        }
    }
}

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
    pub(super) fn draw_faults(&mut self, dice: &mut Dice) {
        let size = u64::from(self.blueprint.validators);
        let validators = size * u64::from(self.blueprint.shards);
        for first in (0..validators).step_by(size as usize) {
            let mut members: Vec<_> = (first..first + size)
                .map(|id| NodeId(id as usize))
                .collect();
            for _ in 0..(size - 1) / 3 {
                let node = members.swap_remove(dice.below(members.len() as u64) as usize);
                self.spend_fault(node, dice);
            }
        }
        if self.blueprint.shards > 1 && dice.chance(0.3) {
            self.rogue = Some(dice.pick(&Rogue::ALL));
        }
        for _ in 0..dice.pick(&[0, 1, 2, 4, 8, 16]) {
            let node = NodeId(dice.below(validators + self.settings.coordinators as u64) as usize);
            let (down_ms, for_ms) = (outage_ms(dice), outage_ms(dice));
            let fault = match dice.below(12) {
                0..=1 => Fault::Crash { node, down_ms },
                2..=5 => Fault::CrashWriting { node, down_ms },
                6 => Fault::CrashAll { down_ms },
                7 => Fault::Pause { node, for_ms },
                8..=10 => Fault::Partition {
                    sides: dice.bits(),
                    for_ms,
                },
                _ => Fault::WipeCoordinators { down_ms },
            };
            self.faults.push((dice.below(self.storm_ms), fault));
        }
    }

    /// Uses up, or not, one of the f faults that a shard survives.
    fn spend_fault(&mut self, node: NodeId, dice: &mut Dice) {
        let villain = match dice.below(10) {
            0..=1 => return,
            2..=3 => {
                let (kept_percent, down_ms) = (dice.pick(&[0, 0, 0, 30, 60, 90]), outage_ms(dice));
                let fault = Fault::LoseStore {
                    node,
                    kept_percent,
                    down_ms,
                };
                return self.faults.push((dice.below(self.storm_ms), fault));
            }
            4 => Villain::Twins,
            // These are the ones that aim at a fork.
            5..=6 => Villain::Playing(dice.pick(&[
                Strategy::Equivocate,
                Strategy::HideCertificate,
                Strategy::FalseLocks,
            ])),
            _ => Villain::Playing(dice.pick(&Strategy::ALL)),
        };
        self.villains.insert(node, villain);
    }
}

fn outage_ms(dice: &mut Dice) -> u64 {
    let longest_ms = dice.pick(&[10, 300, 2_000, 8_000]);
    dice.below(longest_ms)
}
