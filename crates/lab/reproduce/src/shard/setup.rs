//! The choices that define one simulated shard, and what follows from them.

use std::{fmt, sync::Arc};

use proxima_consensus::{Timing, Tree};
use proxima_ledger::{Body, Chain, Protocol, Routing, ShardId, State, ValidatorIndex};
use proxima_sim::{Cost, Costs, Keys, NetworkSpec};
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::{Fabrication, network::GLOBAL_RTT_MS};
use crate::Error;

// The paper's set-up.
pub const BLOCK_TRANSFERS: usize = 20;
pub const BRANCHING: u32 = 10;
pub const BYZANTINE_SHARE: f64 = 0.30;
pub const PARTIAL_SHARE: f64 = 0.37;
/// A straggler lacks from one to this many transfers.
pub const MOST_MISSING: usize = 2;

/// Time for a relay to be pushed what it lacks, and then to push to its own children.
pub const RELAY_MS: u64 = 2 * GLOBAL_RTT_MS + 50;
/// Time for a straggler to be pushed what it lacks.
pub const PATIENT_GRACE_MS: u64 = GLOBAL_RTT_MS + 50;
const ONE_DAY_MS: u64 = 86_400_000;

/// A voting rule with a routing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variant {
    Tree,
    Flat,
    HotStuff,
    /// HotStuff over a tree.
    Kauri,
    Pbft,
}

impl Variant {
    pub const ALL: [Self; 5] = [
        Self::Tree,
        Self::Flat,
        Self::HotStuff,
        Self::Kauri,
        Self::Pbft,
    ];

    pub fn has_relays(self) -> bool {
        matches!(self, Self::Tree | Self::Kauri)
    }

    /// The variant's part of a finding's id.
    pub fn id(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Tree => "Tree",
            Self::Flat => "Flat",
            Self::HotStuff => "HotStuff",
            Self::Kauri => "Kauri-style",
            Self::Pbft => "PBFT",
        })
    }
}

/// Which roles Byzantine validators may have: leader, relay of a tree, or leaf.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seats {
    /// Neither leading nor relaying, as in the paper's counts.
    Leaves,
    /// Leaves that keep one relay through the epoch, which so learns that they are silent.
    SettledLeaves,
    LeavesAndRelays,
    /// Byzantine validators may lead too. Such a shard is good for one height only.
    Anywhere,
}

/// Which honest validators lack some of a block's transfers. Its leader never does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stragglers {
    /// Exactly this share of them.
    Share(f64),
    /// Each with this chance.
    Chance(f64),
}

/// The parameters of one simulated shard.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub variant: Variant,
    pub validators: u32,
    /// How many heights the seats are chosen for. Under a tree, at most one epoch's.
    pub heights: u32,
    pub byzantine_share: f64,
    pub seats: Seats,
    pub fabrication: Fabrication,
    pub stragglers: Stragglers,
    pub keys: Keys,
    pub costs: Costs,
    pub grace_ms: u64,
    pub seed: u64,
}

impl Setup {
    /// The paper's adversary and partial views, with mock signatures that take no time.
    pub fn paper(variant: Variant, validators: u32, heights: u32, seed: u64) -> Self {
        Self {
            variant,
            validators,
            heights,
            byzantine_share: BYZANTINE_SHARE,
            seats: Seats::Leaves,
            fabrication: Fabrication::RandomPoint,
            stragglers: Stragglers::Share(PARTIAL_SHARE),
            keys: Keys::StandIn,
            costs: Costs::FREE,
            grace_ms: PATIENT_GRACE_MS,
            seed,
        }
    }

    /// Who leads a height, as long as no view has failed.
    pub(super) fn leader(&self, height: u64) -> ValidatorIndex {
        ValidatorIndex((height % u64::from(self.validators)) as u32)
    }

    pub(super) fn spec(&self) -> NetworkSpec {
        NetworkSpec {
            protocol: match self.variant {
                Variant::Tree | Variant::Flat => Protocol::Proxima,
                Variant::HotStuff | Variant::Kauri => Protocol::HotStuff,
                Variant::Pbft => Protocol::Pbft,
            },
            routing: if self.variant.has_relays() {
                Routing::Tree {
                    branching: BRANCHING,
                }
            } else {
                Routing::Flat
            },
            block_items: BLOCK_TRANSFERS as u32,
            keys: self.keys,
            ..NetworkSpec::new(1, self.validators)
        }
    }

    /// Timers long enough that, with honest relays and leaders, nothing is ever sent twice.
    pub(super) fn timing(&self) -> Timing {
        let levels = if self.variant.has_relays() {
            u64::from(self.validators.ilog(BRANCHING)) + 1
        } else {
            1
        };
        let votes = self.validators as usize;
        let round_ns =
            self.costs.ns(Cost::AggregateVote, votes) + self.costs.ns(Cost::AddKey, votes);
        let resend_ms = 4 * levels * RELAY_MS + 8 * round_ns / 1_000_000;
        Timing {
            block_interval_ms: 0,
            inbound_wait_ms: 0,
            gossip_ms: 0,
            grace_ms: self.grace_ms,
            relay_ms: RELAY_MS,
            fetch_retry_ms: resend_ms / 2,
            resend_ms,
            view_timeout_ms: 5 * resend_ms,
            max_view_timeout_ms: 5 * resend_ms,
            announce_ms: ONE_DAY_MS,
        }
    }

    /// The tree of each height from 1, or none. The first block opens an epoch, and so moves
    /// everyone.
    pub(super) fn trees(&self, chain: &Arc<Chain>) -> Result<Vec<Tree>, Error> {
        let state = State::genesis(chain.clone(), ShardId(0))
            .ok_or_else(|| Error::setup("it has no shard"))?;
        let Some(message) = state.beacon_message() else {
            return Ok(Vec::new());
        };
        let mut body = Body::default();
        body.beacon_proof = Some(
            self.spec()
                .signer(ShardId(0), self.leader(1))
                .sign_vote(&message),
        );
        let first = state.execute(self.leader(1), body).map_err(Error::setup)?;
        let tree = |height| {
            let parent = if height == 1 {
                state.tip()
            } else {
                &first.header
            };
            Tree::new(
                self.validators as usize,
                BRANCHING,
                parent.beacon.value,
                self.leader(height),
            )
        };
        Ok((1..=self.heights.into()).map(tree).collect())
    }

    fn leads(&self, index: ValidatorIndex) -> bool {
        (1..=self.heights.into()).any(|height| self.leader(height) == index)
    }

    /// Whether a validator neither leads nor relays at any height.
    pub(super) fn is_leaf(&self, trees: &[Tree], index: ValidatorIndex) -> bool {
        !self.leads(index) && trees.iter().all(|tree| tree.levels_below(index) == 0)
    }

    /// Whether each validator is Byzantine.
    pub(super) fn draw_byzantine(
        &self,
        trees: &[Tree],
        rng: &mut ChaCha8Rng,
    ) -> Result<Vec<bool>, Error> {
        let mut seats: Vec<_> = (0..self.validators).map(ValidatorIndex).collect();
        seats.retain(|&index| match self.seats {
            Seats::Leaves => self.is_leaf(trees, index),
            Seats::SettledLeaves => self.is_leaf(trees, index) && keeps_its_relay(trees, index),
            Seats::LeavesAndRelays => !self.leads(index),
            Seats::Anywhere => true,
        });
        seats.shuffle(rng);
        let wanted = (self.byzantine_share * f64::from(self.validators)).round() as usize;
        let chosen = seats
            .get(..wanted)
            .ok_or_else(|| Error::setup("it has too few seats for its Byzantine validators"))?;
        let mut is_byzantine = vec![false; self.validators as usize];
        for index in chosen {
            is_byzantine[index.0 as usize] = true;
        }
        Ok(is_byzantine)
    }
}

/// Each new leader gives up its seat, so a few validators change relays at every height.
fn keeps_its_relay(trees: &[Tree], index: ValidatorIndex) -> bool {
    let relay = |tree: &Tree| {
        tree.parent(index)
            .filter(|parent| tree.parent(*parent).is_some())
    };
    trees
        .windows(2)
        .skip(1)
        .all(|pair| relay(&pair[0]) == relay(&pair[1]))
}
