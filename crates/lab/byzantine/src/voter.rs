//! False votes and false timeouts.

use proxima_consensus::{Ballot, Closeness, Message, Seat, SignedTimeout, Timeout, Votes};
use proxima_ledger::{
    BlockHash, Certificate, Height, Phase, Signers, Statement, View, VoteSignature,
};
use proxima_replica::{Action, Recipients, Replica};
use rand::RngExt;

use crate::{Byzantine, spoken};

impl Byzantine {
    pub(crate) fn vote(&self, seat: &Seat, statement: Statement) -> Votes {
        let message = statement.message(seat.chain.id(), seat.shard);
        Votes {
            statement,
            signers: vec![seat.index],
            signature: self.signer.sign_vote(&message),
            report: Closeness::None,
        }
    }

    pub(crate) fn spoil_share(&mut self, replica: &Replica, action: Action) -> Option<Action> {
        let Some((to, Message::Votes(votes))) = spoken(&action) else {
            return Some(action);
        };
        let mut votes = votes.clone();
        match self.rng.random_range(0..4) {
            0 => votes.signature = VoteSignature([0xff; 96]),
            // In a tree this would shut the others' real votes out, if it were believed.
            1 => votes.signers = replica.seat().committee.members().collect(),
            _ => votes.signature = self.signer.sign_vote(b"no statement"),
        }
        self.say(to.clone(), Message::Votes(votes));
        None
    }

    pub(crate) fn claim_false_locks(
        &mut self,
        replica: &Replica,
        action: Action,
    ) -> Option<Action> {
        match spoken(&action) {
            Some((_, Message::Timeout(timeout))) => {
                self.time_out_falsely(replica.seat(), timeout.height, timeout.view);
            }
            // One timeout in place of a vote: it denies the fast path, and waits to be counted.
            Some((_, Message::Votes(votes))) if self.may_invent(votes.statement.height) => {
                let Statement { height, view, .. } = votes.statement;
                self.time_out_falsely(replica.seat(), height, view);
            }
            _ => return Some(action),
        }
        None
    }

    fn time_out_falsely(&mut self, seat: &Seat, height: Height, view: View) {
        for peer in seat.peers() {
            let block = BlockHash(self.rng.random());
            let invented = Ballot { view, block };
            let (last_vote, lock, lock_certificate) = match self.rng.random_range(0..5) {
                // These two verify: nobody can prove what it voted for, or that it holds a lock.
                0 => (None, None, None),
                1 | 2 => (Some(invented), None, None),
                3 => (Some(invented), Some(invented), None),
                _ => {
                    let certificate = self.lone_certificate(seat, height, invented);
                    (Some(invented), Some(invented), Some(certificate))
                }
            };
            let message = SignedTimeout::signed_bytes(seat, height, view, last_vote, lock);
            let signed = SignedTimeout {
                signer: seat.index,
                last_vote,
                lock,
                signature: self.signer.sign_identity(&message),
            };
            let timeout = Timeout {
                height,
                view,
                signed,
                lock_certificate,
            };
            self.say(Recipients::one(peer), Message::Timeout(timeout.into()));
        }
    }

    /// A prepare quorum certificate that names everyone, and holds this validator's vote alone.
    fn lone_certificate(&self, seat: &Seat, height: Height, ballot: Ballot) -> Certificate {
        let statement = Statement {
            height,
            view: ballot.view,
            phase: Phase::Prepare,
            block: ballot.block,
        };
        Certificate {
            statement,
            signers: Signers::new(seat.committee.size(), seat.committee.members()),
            signature: self.vote(seat, statement).signature,
        }
    }
}
