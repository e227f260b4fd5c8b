//! Turns a strategy into the conduct of a validator.

use std::sync::Arc;

use proxima_digest::{Digest, Need, offer_bloom};
use proxima_ledger::{
    Height, Signer,
    exchange::{CoordinatorId, ToCoordinator, ToValidator},
};
use proxima_replica::{Action, ApiLie, Conduct, Event, PeerMessage, Recipients, Replica};

use crate::{
    Byzantine, FaultCounter, Misbehaviour, MisbehaviourKind, flood::Flood,
    snapshots::FalseSnapshots,
};

impl Misbehaviour {
    /// `signer` is the validator's own. `seed` decides its choices.
    pub fn conduct(
        self,
        signer: Arc<dyn Signer>,
        seed: u64,
        fault_counter: FaultCounter,
    ) -> Box<dyn Conduct> {
        match self.kind() {
            MisbehaviourKind::Protocol => {
                Box::new(Byzantine::new(self, signer, seed, fault_counter))
            }
            MisbehaviourKind::Api(_) | MisbehaviourKind::Flood | MisbehaviourKind::FalseClaim => {
                Box::new(HonestVoter {
                    strategy: self,
                    flood: Flood::new(seed),
                    snapshots: FalseSnapshots::default(),
                    fault_counter,
                })
            }
            MisbehaviourKind::Silence => Box::new(Silence(fault_counter)),
        }
    }
}

/// The conduct of a validator that sends its peers nothing of consensus.
struct Silence(FaultCounter);

impl Conduct for Silence {
    fn intercept(&mut self, event: Event) -> Event {
        event
    }

    fn rewrite(&mut self, _: &Replica, mut actions: Vec<Action>) -> Vec<Action> {
        let is_consensus = |action: &mut Action| {
            matches!(
                action,
                Action::Send {
                    message: PeerMessage::Consensus(_),
                    ..
                }
            )
        };
        (actions.extract_if(.., is_consensus)).for_each(|_| self.0.add_one());
        actions
    }
}

/// The conduct of a validator that votes honestly, and floods or lies outside consensus.
struct HonestVoter {
    strategy: Misbehaviour,
    flood: Flood,
    snapshots: FalseSnapshots,
    fault_counter: FaultCounter,
}

impl Conduct for HonestVoter {
    fn intercept(&mut self, mut event: Event) -> Event {
        self.flood.watch_event(&event);
        if let Event::Coordinator {
            message: ToValidator::Resolve { need, .. },
            ..
        } = &mut event
            && self.strategy == Misbehaviour::InflateConflicts
        {
            *need = Need::Guess {
                digest: Digest::default(),
                count: 0,
                bloom: offer_bloom(&[], 0, 0),
            };
            self.fault_counter.add_one();
        }
        event
    }

    fn rewrite(&mut self, replica: &Replica, mut actions: Vec<Action>) -> Vec<Action> {
        for action in &mut actions {
            self.flood.watch_action(action);
            if self.strategy == Misbehaviour::FalseSnapshots && self.snapshots.spoil(action) {
                self.fault_counter.add_one();
            }
            match (self.strategy, action) {
                (
                    Misbehaviour::FalseCoordinators,
                    Action::Tell {
                        message: ToCoordinator::Report(report),
                        ..
                    },
                ) => report.coordinators = vec![CoordinatorId(0)],
                (
                    Misbehaviour::FalseAbstention,
                    Action::Send {
                        to,
                        message:
                            PeerMessage::Height {
                                abstain_through, ..
                            },
                    },
                ) => (*to, *abstain_through) = (Recipients::All, Height(u64::MAX)),
                _ => continue,
            }
            self.fault_counter.add_one();
        }
        let burst = self.flood.burst(self.strategy, replica);
        if !burst.is_empty() {
            self.fault_counter.add_one();
        }
        actions.extend(burst);
        actions
    }

    fn api_lie(&self) -> Option<ApiLie> {
        match self.strategy.kind() {
            MisbehaviourKind::Api(lie) => Some(lie),
            _ => None,
        }
    }
}
