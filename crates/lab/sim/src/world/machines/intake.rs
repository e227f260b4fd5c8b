//! The tasks that wait for a replica or relay, and the gossip and proposals that are not due yet.

use std::{
    collections::{BTreeMap, VecDeque},
    rc::Rc,
};

use proxima_ledger::{SignedTransfer, ValidatorIndex};
use proxima_queues::{
    Next,
    gossip::{GossipIntake, Work},
};
use proxima_replica::PeerMessage;

use super::{Host, Occurrence, Task};
use crate::world::{Micros, Name, Packet, node::Input};

#[derive(Default)]
pub(in crate::world) struct Intake {
    /// The replica or relay takes bulk only while nothing urgent waits.
    pub urgent: VecDeque<Task>,
    pub bulk: VecDeque<Task>,
    deferred: GossipIntake<ValidatorIndex, SignedTransfer, Input>,
    /// The peers whose next work waits, each with the time of its [`Occurrence::IntakeDue`].
    waiting: BTreeMap<ValidatorIndex, Micros>,
}

impl Intake {
    pub fn next_task(&mut self) -> Option<Task> {
        self.urgent.pop_front().or_else(|| self.bulk.pop_front())
    }

    pub fn sort(&mut self, host: &mut Host, from: Name, packet: Rc<Packet>) {
        match (from, &*packet) {
            (Name::Validator(_, peer), Packet::Peer(PeerMessage::Gossip(transfers))) => {
                // Gossip that finds no room is lost, and pushed later if a block holds it.
                if self.deferred.push_gossip(peer, transfers.clone()).is_ok() {
                    self.advance(host, peer);
                }
            }
            (Name::Validator(_, peer), Packet::Peer(message)) if message.waits_for_gossip() => {
                (self.deferred).push_proposal(
                    host.now.into(),
                    peer,
                    Input::Packet { from, packet },
                );
                self.advance(host, peer);
            }
            (_, Packet::Peer(message)) if !message.is_bulk() => {
                self.urgent
                    .push_back(Task::Input(Input::Packet { from, packet }));
            }
            _ => self
                .bulk
                .push_back(Task::Input(Input::Packet { from, packet })),
        }
    }

    /// A peer's batch has been checked, or had nothing worth checking. The next one may begin.
    pub fn end_batch(&mut self, host: &mut Host, from: ValidatorIndex) {
        self.deferred.end_batch(from);
        let waiters: Vec<_> = self.waiting.keys().copied().collect();
        for peer in waiters.into_iter().chain([from]) {
            self.advance(host, peer);
        }
    }

    /// Gives the replica's thread whatever is due of a peer's.
    pub fn advance(&mut self, host: &mut Host, from: ValidatorIndex) {
        let earlier_due_at = self.waiting.remove(&from);
        let due_at = loop {
            let task = match (self.deferred).next(host.now.into(), from) {
                Next::Ready(Work::VerifyInPlace(batch)) => Task::ShortGossip(from, batch),
                Next::Ready(Work::VerifyAside(batch)) => Task::Screen(from, batch),
                Next::Ready(Work::Propose(proposal)) => Task::Input(proposal),
                Next::WaitUntil(due_at) => break Micros::from(due_at),
                Next::Idle => return,
            };
            self.bulk.push_back(task);
        };
        let pending = earlier_due_at.filter(|earlier| host.now < *earlier && *earlier <= due_at);
        self.waiting.insert(from, pending.unwrap_or(due_at));
        if pending.is_none() {
            host.schedule(due_at, Occurrence::IntakeDue(from));
        }
    }
}
