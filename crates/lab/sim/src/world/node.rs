//! A simulated machine, and the process that runs on it.

use std::{rc::Rc, sync::Arc};

use proxima_ledger::{Chain, Millis, Signer, State, exchange::CoordinatorId};
use proxima_relay::{self as relay, Relay};
use proxima_replica::{self as replica, Conduct, KeyHistory, Replica, ReplicaConfig, WriteNumber};

use super::{
    Disk, Micros, Name, NodeId, Packet, Settings, machines::Occurrence, snapshots::SnapshotWork,
};

/// Makes a faulty validator's conduct, anew at each start.
pub type ConductMaker = Rc<dyn Fn() -> Box<dyn Conduct>>;

/// Makes a coordinator faulty, by rewriting its relay's actions before they are performed.
pub trait RelayConduct {
    fn rewrite(&mut self, actions: Vec<relay::Action>) -> Vec<relay::Action>;
}

/// An event that is queued for a node.
pub(super) enum Input {
    Packet {
        from: Name,
        packet: Rc<Packet>,
    },
    /// The disk has made the first `writes` writes durable, of which the last is `number`.
    Flushed {
        life: u64,
        number: WriteNumber,
        writes: usize,
    },
    Tick,
    /// It is stale unless the machine has had just so many crashes.
    Machine {
        crashes: u64,
        occurrence: Occurrence,
    },
    Snapshot {
        life: u64,
        work: Box<SnapshotWork>,
    },
}

/// What one call of a replica or a relay asked for.
pub(super) enum Actions {
    Replica(Vec<replica::Action>),
    Relay(Vec<relay::Action>),
}

/// The production state machine that a process runs.
pub(super) enum Core {
    Replica(Box<Replica>),
    Relay(Box<Relay>),
}

/// A running node's volatile state, which a crash destroys.
pub(super) struct Process {
    pub core: Core,
    pub started_at: Micros,
    /// When its next tick is due. Any other tick in the queue is stale.
    pub tick_at: Option<Micros>,
    /// When the last write will be durable.
    pub flushed_at: Micros,
    /// While it is paused: what has come meanwhile.
    pub backlog: Option<Vec<Input>>,
    pub is_writing_snapshot: bool,
}

impl Process {
    /// Its own clock, which starts with it.
    pub fn clock(&self, now: Micros) -> Millis {
        Millis((now.0 - self.started_at.0) / 1_000)
    }

    pub fn next_deadline(&self) -> Micros {
        let deadline = match &self.core {
            Core::Replica(replica) => replica.next_deadline(),
            Core::Relay(relay) => relay.next_deadline(),
        };
        self.started_at.plus_ms(deadline.0)
    }
}

/// A simulated machine: what outlives a crash, and its process while it is up.
pub(super) struct Node {
    pub name: Name,
    /// How often it has started.
    pub life: u64,
    pub process: Option<Process>,
    pub disk: Disk,
    /// `None` for a coordinator.
    pub signer: Option<Arc<dyn Signer>>,
    pub conduct: Option<ConductMaker>,
    pub relay_conduct: Option<Box<dyn RelayConduct>>,
    /// Another node with the same keys, which gets whatever is sent to this one.
    pub twin: Option<NodeId>,
}

impl Node {
    pub fn new(name: Name, signer: Option<Arc<dyn Signer>>) -> Self {
        Self {
            name,
            life: 0,
            process: None,
            disk: Disk::default(),
            signer,
            conduct: None,
            relay_conduct: None,
            twin: None,
        }
    }

    /// Starts a process from the disk. `incarnation` tells this start from any other.
    pub fn start(
        &mut self,
        id: NodeId,
        now: Micros,
        chain: Arc<Chain>,
        settings: &Settings,
        incarnation: u64,
    ) -> Result<(), String> {
        self.life += 1;
        self.process = Some(Process {
            core: self.boot(id, chain, settings, incarnation)?,
            started_at: now,
            tick_at: Some(now),
            flushed_at: now,
            backlog: None,
            is_writing_snapshot: false,
        });
        Ok(())
    }

    fn boot(
        &mut self,
        id: NodeId,
        chain: Arc<Chain>,
        settings: &Settings,
        incarnation: u64,
    ) -> Result<Core, String> {
        let (Name::Validator(shard, index), Some(signer)) = (self.name, self.signer.clone()) else {
            let name = CoordinatorId(incarnation);
            self.name = Name::Coordinator(name);
            let relay = Relay::new(name, chain, settings.relay_timing, Millis(0));
            return Ok(Core::Relay(relay.into()));
        };
        let config = ReplicaConfig {
            index,
            timing: settings.timing,
            pacing: settings.pacing,
            limits: settings.limits,
            delivery: settings.delivery,
            snapshots: settings.snapshots.get(&id).copied(),
            incarnation,
            key_history: match self.life {
                1 if settings.is_newborn => KeyHistory::Newborn,
                1 => KeyHistory::Unused,
                _ => KeyHistory::Unknown,
            },
            rejoin_through: None,
            conduct: self.conduct.as_ref().map(|make_conduct| make_conduct()),
        };
        let genesis = State::genesis(chain, shard).ok_or("its shard is not in genesis")?;
        let recovered = self.disk.recover(genesis)?;
        let snapshots = self.disk.snapshots(recovered.state.height());
        let replica = Replica::new(config, signer, recovered, snapshots, Millis(0))
            .map_err(|cause| cause.to_string())?;
        Ok(Core::Replica(replica.into()))
    }
}
