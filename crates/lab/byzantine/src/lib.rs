//! Named ways for a validator to misbehave, live or simulated.
//!
//! A faulty validator is an honest replica whose actions are rewritten on their way out, and signed
//! again with its own keys where need be. [`Misbehaviour::conduct`] makes what rewrites them. Like the
//! replica, it is pure.

mod conduct;
mod digests;
mod exchange;
mod flood;
mod leader;
mod misbehaviour;
mod snapshots;
mod voter;

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

pub use exchange::{forge_offer, forged, inflated};
pub use misbehaviour::{Misbehaviour, MisbehaviourKind};
use proxima_consensus::Message;
use proxima_ledger::{ExecutedBlock, Height, Signer, journal::Write};
use proxima_replica::{Action, Conduct, Event, PeerMessage, Recipients, Replica};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use self::leader::Rival;

/// Counts the actions that validators have changed, dropped or made up. Clones share the count.
#[derive(Clone, Debug, Default)]
pub struct FaultCounter(Arc<AtomicU64>);

impl FaultCounter {
    pub fn count(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn add_one(&self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }
}

/// The conduct of a validator whose strategy is of [`MisbehaviourKind::Protocol`].
struct Byzantine {
    strategy: Misbehaviour,
    signer: Arc<dyn Signer>,
    rng: ChaCha8Rng,
    fault_counter: FaultCounter,
    /// The block that the replica last voted for.
    voted: Option<Arc<ExecutedBlock>>,
    rival: Option<Rival>,
    /// The last height at which it made something up unprompted. Once a height is enough, and
    /// lets an idle network rest.
    invented_at: Option<Height>,
    outgoing: Vec<Action>,
}

impl Byzantine {
    fn new(
        strategy: Misbehaviour,
        signer: Arc<dyn Signer>,
        seed: u64,
        fault_counter: FaultCounter,
    ) -> Self {
        Self {
            strategy,
            signer,
            rng: ChaCha8Rng::seed_from_u64(seed),
            fault_counter,
            voted: None,
            rival: None,
            invented_at: None,
            outgoing: Vec::new(),
        }
    }

    /// Gives the action back if the strategy has no use for it.
    fn corrupt(&mut self, replica: &Replica, action: Action) -> Option<Action> {
        match self.strategy {
            Misbehaviour::DropHalf
            | Misbehaviour::RandomDigest
            | Misbehaviour::ReplaceOne
            | Misbehaviour::Mimic
            | Misbehaviour::Collude => self.misreport(action),
            Misbehaviour::Equivocate => self.equivocate(replica, action),
            Misbehaviour::Withhold => self.withhold(replica, action),
            Misbehaviour::InvalidBlock => self.spoil_proposal(replica, action),
            Misbehaviour::HideCertificate => self.hide_certificate(replica, action),
            Misbehaviour::BadShares => self.spoil_share(replica, action),
            Misbehaviour::FalseLocks => self.claim_false_locks(replica, action),
            Misbehaviour::ForgedHints => self.forge_hints(replica, action),
            Misbehaviour::MisleadCoordinator => self.mislead(action),
            _ => Some(action),
        }
    }

    /// Whether nothing has been made up at this height yet. From now on, something has.
    fn may_invent(&mut self, height: Height) -> bool {
        self.invented_at.replace(height) != Some(height)
    }

    fn say(&mut self, to: Recipients, message: Message) {
        if !to.is_none() {
            let message = PeerMessage::Consensus(message);
            self.outgoing.push(Action::Send { to, message });
        }
    }
}

impl Conduct for Byzantine {
    fn intercept(&mut self, event: Event) -> Event {
        match &event {
            Event::Verified { .. } if self.strategy == Misbehaviour::Mimic => return Event::Tick,
            Event::Peer {
                from,
                message: PeerMessage::Consensus(Message::Votes(votes)),
            } => {
                if let Some(rival) = &mut self.rival {
                    rival.collect(*from, votes);
                }
            }
            _ => {}
        }
        event
    }

    fn rewrite(&mut self, replica: &Replica, actions: Vec<Action>) -> Vec<Action> {
        for action in actions {
            if let Action::Store {
                write: Write::Safety {
                    block: Some(block), ..
                },
                ..
            } = &action
            {
                self.voted = Some(block.clone());
            }
            match self.corrupt(replica, action) {
                Some(action) => self.outgoing.push(action),
                None => self.fault_counter.add_one(),
            }
        }
        self.advance_rival(replica.seat());
        std::mem::take(&mut self.outgoing)
    }
}

/// The consensus message that an action sends, and to whom.
fn spoken(action: &Action) -> Option<(&Recipients, &Message)> {
    match action {
        Action::Send {
            to,
            message: PeerMessage::Consensus(message),
        } => Some((to, message)),
        _ => None,
    }
}
