//! The paper's Byzantine validator, and an honest one that stores less, to save memory.

use std::{array, sync::Arc};

use proxima_consensus::{Message, Recipients};
use proxima_digest::{Bloom, Digest, Id, Member, Need};
use proxima_ledger::{Chain, journal::Write};
use proxima_replica::{Action, Conduct, Event, PeerMessage, Replica};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The largest coordinate of one transfer's vector, in a digest's units.
const LARGEST_COORDINATE: u64 = 9_999;

/// How a false digest is made. The paper does not say.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::VariantArray)]
pub enum Fabrication {
    /// Any point that as many transfers as the block has could add up to.
    #[strum(to_string = "a random point")]
    RandomPoint,
    #[strum(to_string = "made-up transfers")]
    RandomTransfers,
    #[strum(to_string = "half the block")]
    DropHalf,
    #[strum(to_string = "one transfer replaced")]
    ReplaceOne,
}

/// Answers each proposal with a false digest and bloom, and does nothing else: it never signs,
/// relays or leads. It is the same under every protocol.
pub(super) struct Fabricator {
    chain: Arc<Chain>,
    fabrication: Fabrication,
    rng: ChaCha8Rng,
    gossiped: Vec<Id>,
    answer: Option<Action>,
}

impl Fabricator {
    pub fn new(chain: Arc<Chain>, fabrication: Fabrication, seed: u64) -> Self {
        Self {
            chain,
            fabrication,
            rng: ChaCha8Rng::seed_from_u64(seed),
            gossiped: Vec::new(),
            answer: None,
        }
    }

    fn fabricate(&mut self, count: u32) -> Need {
        let mut ids = self.gossiped.clone();
        match self.fabrication {
            Fabrication::RandomPoint | Fabrication::RandomTransfers => {
                ids = (0..count).map(|_| self.rng.random()).collect();
            }
            Fabrication::DropHalf => ids.truncate(ids.len() / 2),
            Fabrication::ReplaceOne => {
                ids.pop();
                ids.push(self.rng.random());
            }
        }
        let digest = match self.fabrication {
            Fabrication::RandomPoint => {
                let largest = u64::from(count) * LARGEST_COORDINATE;
                Digest::from_units(array::from_fn(|_| self.rng.random_range(0..=largest)))
            }
            _ => Digest::of_ids(&ids),
        };
        Need::Guess {
            digest,
            count: ids.len() as u32,
            bloom: Bloom::new(&ids, 2, self.rng.random()),
        }
    }
}

impl Conduct for Fabricator {
    fn intercept(&mut self, event: Event) -> Event {
        match event {
            Event::Peer {
                message: PeerMessage::Gossip(_),
                ..
            } => return event,
            Event::Verified {
                verdict: Ok(transfers),
                ..
            } => self.gossiped = transfers.iter().map(Member::id).collect(),
            Event::Peer {
                from,
                message: PeerMessage::Consensus(Message::Proposal(proposal)),
            } => {
                let need = self.fabricate(proposal.header.transfers.count);
                let message = PeerMessage::Need {
                    block: proposal.header.hash(&self.chain),
                    need,
                };
                self.answer = Some(Action::Send {
                    to: Recipients::one(from),
                    message,
                });
            }
            _ => {}
        }
        Event::Tick
    }

    fn rewrite(&mut self, _: &Replica, mut actions: Vec<Action>) -> Vec<Action> {
        actions.retain(|action| matches!(action, Action::Verify { .. }));
        actions.extend(self.answer.take());
        actions
    }
}

/// An honest validator that never restarts, so that its simulated disk can keep less. A safety
/// record holds a bitmap of the shard, which comes to gigabytes among 100,000 validators.
pub(super) struct NeverRestarts {
    /// Whether a peer may ask it for old blocks.
    pub keeps_blocks: bool,
}

impl Conduct for NeverRestarts {
    fn intercept(&mut self, event: Event) -> Event {
        event
    }

    fn rewrite(&mut self, _: &Replica, mut actions: Vec<Action>) -> Vec<Action> {
        for action in &mut actions {
            if let Action::Store { write, .. } = action
                && !(self.keeps_blocks && matches!(write, Write::Final(_)))
            {
                *write = Write::Safety {
                    record: Vec::new(),
                    block: None,
                };
            }
        }
        actions
    }
}
