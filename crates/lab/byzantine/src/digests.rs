//! Lies about how close a validator's mempool came to the proposal.

use proxima_consensus::{Closeness, Message};
use proxima_digest::{Digest, Id, Member, Need};
use proxima_replica::{Action, PeerMessage};
use rand::RngExt;

use crate::{Byzantine, Misbehaviour};

impl Byzantine {
    pub(crate) fn misreport(&mut self, mut action: Action) -> Option<Action> {
        let Action::Send { message, .. } = &mut action else {
            return Some(action);
        };
        match message {
            PeerMessage::Consensus(Message::Votes(votes)) => {
                if let Closeness::Digest(digest) = &mut votes.report
                    && let Some(lie) = self.false_digest().filter(|lie| lie != digest)
                {
                    *digest = lie;
                    self.outgoing.push(action);
                    return None;
                }
            }
            // A guess would give its real distance away. The list of ids does not.
            PeerMessage::Need {
                need: need @ Need::Guess { .. },
                ..
            } => *need = Need::Ids,
            _ => {}
        }
        Some(action)
    }

    fn false_digest(&mut self) -> Option<Digest> {
        let block = self.voted.as_ref()?;
        let mut ids: Vec<Id> = block.body.transfers().iter().map(Member::id).collect();
        match self.strategy {
            Misbehaviour::DropHalf => ids.truncate(ids.len() / 2),
            Misbehaviour::RandomDigest => ids.fill_with(|| self.rng.random()),
            Misbehaviour::ReplaceOne => *ids.first_mut()? = self.rng.random(),
            Misbehaviour::Collude => ids.push(block.hash.0),
            _ => {}
        }
        Some(Digest::of_ids(&ids))
    }
}
