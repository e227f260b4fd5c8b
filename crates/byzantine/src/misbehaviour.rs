//! Turns the name of a strategy or an abuse into the conduct of a validator.

use std::sync::Arc;

use proxima_digest::{Digest, Need, offer_bloom};
use proxima_ledger::{
    Height, Signer,
    exchange::{CoordinatorId, ToCoordinator, ToValidator},
};
use proxima_replica::{
    Action, ApiLie, Conduct, Event, PeerMessage, Recipients, Replica, SnapshotAction,
};

use crate::{Abuse, Byzantine, FaultCounter, Strategy, flood::Flood, snapshots::FalseSnapshots};

/// Anything that `--strategy` can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Misbehaviour {
    Protocol(Strategy),
    Abuse(Abuse),
    /// Never proposes, votes or times out. To consensus, it has crashed.
    Silent,
}

impl Misbehaviour {
    pub fn all() -> impl Iterator<Item = Self> {
        let abuses = Abuse::ALL.iter().copied().map(Self::Abuse);
        let strategies = Strategy::ALL.into_iter().map(Self::Protocol);
        strategies.chain(abuses).chain([Self::Silent])
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Protocol(strategy) => strategy.as_str(),
            Self::Abuse(abuse) => abuse.as_str(),
            Self::Silent => "silent",
        }
    }

    /// `signer` is the validator's own. `seed` decides its choices.
    pub fn conduct(
        self,
        signer: Arc<dyn Signer>,
        seed: u64,
        count: FaultCounter,
    ) -> Box<dyn Conduct> {
        match self {
            Self::Protocol(strategy) => {
                Box::new(Byzantine::new(strategy, signer, seed).counted_in(count))
            }
            Self::Abuse(abuse) => Box::new(Abuser {
                abuse,
                flood: Flood::new(seed),
                snapshots: FalseSnapshots::default(),
                fault_counter: count,
            }),
            Self::Silent => Box::new(Silence(count)),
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

/// The conduct of a validator that commits an [`Abuse`].
struct Abuser {
    abuse: Abuse,
    flood: Flood,
    snapshots: FalseSnapshots,
    fault_counter: FaultCounter,
}

impl Conduct for Abuser {
    fn intercept(&mut self, mut event: Event) -> Event {
        self.flood.watch_event(&event);
        if let Event::Coordinator {
            message: ToValidator::Resolve { need, .. },
            ..
        } = &mut event
            && self.abuse == Abuse::InflateConflicts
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
            match (self.abuse, action) {
                (
                    Abuse::FalseCoordinators,
                    Action::Tell {
                        message: ToCoordinator::Report(report),
                        ..
                    },
                ) => report.coordinators = vec![CoordinatorId(0)],
                (
                    Abuse::FalseAbstention,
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
        let burst = self.flood.burst(self.abuse, replica);
        if !burst.is_empty() {
            self.fault_counter.add_one();
        }
        actions.extend(burst);
        actions
    }

    fn rewrite_snapshot_actions(
        &mut self,
        mut actions: Vec<SnapshotAction>,
    ) -> Vec<SnapshotAction> {
        for action in &mut actions {
            if self.abuse == Abuse::FalseSnapshots && self.snapshots.spoil(action) {
                self.fault_counter.add_one();
            }
        }
        actions
    }

    fn api_lie(&self) -> Option<ApiLie> {
        match self.abuse {
            Abuse::Api(lie) => Some(lie),
            _ => None,
        }
    }
}
