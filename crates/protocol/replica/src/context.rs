//! What every part of a replica shares: who it is, the time, and the way out.

use std::{fmt::Display, sync::Arc};

use proxima_consensus::{Recipients, Seat, Timing};
use proxima_ledger::{
    HeaderVerifier, Millis, Signer, ValidatorIndex,
    exchange::{CoordinatorId, ToCoordinator},
    journal::Write,
};

use crate::{
    Action, Limits, Observation, Pacing, PeerMessage, Sender, SnapshotMessage,
    allowances::Allowances,
    gate::Gate,
    pacing::{MachineLoad, Pacer},
};

/// A part changes only its own state and this, and reads what it needs of the other parts.
pub struct Context {
    pub seat: Seat,
    pub signer: Arc<dyn Signer>,
    /// With the present values of the waits that follow the load.
    pub timing: Timing,
    pub limits: Limits,
    pub pacer: Pacer,
    /// The time of the latest event.
    pub now: Millis,
    pub verifier: HeaderVerifier,
    pub allowances: Allowances,
    pub gate: Gate,
    /// What the shell is to do about the present event.
    pub actions: Vec<Action>,
}

impl Context {
    pub fn new(
        seat: Seat,
        signer: Arc<dyn Signer>,
        timing: Timing,
        limits: Limits,
        pacing: Pacing,
        now: Millis,
    ) -> Self {
        Self {
            verifier: HeaderVerifier::new(seat.chain.clone()),
            allowances: Allowances::new(seat.chain.shard_count()),
            seat,
            signer,
            timing,
            limits,
            pacer: Pacer {
                pacing,
                load: MachineLoad::default(),
            },
            now,
            gate: Gate::default(),
            actions: Vec::new(),
        }
    }

    pub fn send(&mut self, to: Recipients, message: PeerMessage) {
        if !to.is_none() && self.seat.committee.size() > 1 {
            self.actions.push(Action::Send { to, message });
        }
    }

    pub fn send_snapshot(&mut self, to: ValidatorIndex, message: SnapshotMessage) {
        self.send(Recipients::one(to), PeerMessage::Snapshot(message));
    }

    pub fn tell(&mut self, to: CoordinatorId, message: ToCoordinator) {
        self.actions.push(Action::Tell { to, message });
    }

    pub fn store(&mut self, write: Write) {
        let number = self.gate.number_write(&write);
        if !write.can_wait() {
            self.pacer.load.note_write(self.now, number);
        }
        self.actions.push(Action::Store { number, write });
    }

    pub fn observe(&mut self, observation: Observation) {
        self.actions.push(Action::Observe(observation));
    }

    pub fn observe_invalid(&mut self, what: &'static str, cause: impl Display) {
        let cause = cause.to_string();
        self.observe(Observation::Invalid { what, cause });
    }

    /// Notes something provably invalid, and mutes its sender.
    pub fn refuse(&mut self, sender: Sender, what: &'static str, cause: impl Display) {
        self.allowances.mute(self.now, sender);
        let cause = match sender {
            Sender::Peer(index) => format!("{cause}; validator {index} is muted"),
            Sender::Coordinator(id) => format!("{cause}; coordinator {id} is muted"),
        };
        self.observe_invalid(what, cause);
    }
}
