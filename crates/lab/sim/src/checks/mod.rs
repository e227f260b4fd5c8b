//! The invariant checker. It is an independent oracle: it derives balances, prices and the rules of
//! signing for itself, and trusts neither a node's state nor the tables that nodes consult.

mod money;
mod paper_books;
mod rebuilds;
mod signatures;
mod snapshots;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
};

use proxima_consensus::Notice;
use proxima_ledger::{
    Address, Chain, FinalBlock, Header, Height, Lane, LeaderSchedule, ShardId, Signer, Status,
    TransferId, ValidatorIndex, View, exchange::Purpose, snapshot::SnapshotWrite,
};
use proxima_relay as relay;
use proxima_replica::{Observation, PeerMessage};

pub use self::{money::Money, paper_books::PaperBooks};
use self::{rebuilds::Rebuilds, signatures::Signatures, snapshots::Snapshots};
use crate::{
    Coverage, NetworkSpec,
    world::{Disk, Micros, NodeId, Packet, Watcher},
};

/// A safety or liveness invariant that a run broke.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    #[error("shard {shard} finalized two blocks at height {height}")]
    Fork { shard: ShardId, height: Height },
    #[error("shard {shard} finalized height {height} again after all its validators had stored it")]
    Refinalized { shard: ShardId, height: Height },
    #[error("the money adds up to {found}, and the supply is {supply}")]
    Supply { found: u128, supply: u64 },
    #[error("the balance of {0} is not what its transfers leave")]
    Balance(Address),
    #[error("transfer {0} was paid out, and never debited")]
    PaidWithoutDebit(TransferId),
    #[error("transfer {id} became {} after it was {}", .then.as_str(), .first.as_str())]
    Repeated {
        id: TransferId,
        first: Status,
        then: Status,
    },
    #[error("transfer {0} ran with a nonce that was spent")]
    SpentNonce(TransferId),
    #[error("a batch on lane {0} was applied twice, or never emitted")]
    StrayBatch(Lane),
    #[error("honest node {} {deed} at height {height}, view {view}", .node.0)]
    Signing {
        node: NodeId,
        height: Height,
        view: View,
        deed: &'static str,
    },
    #[error("an honest validator was accused: {0}")]
    Slander(String),
    #[error("long after the faults healed, {0}")]
    Stalled(String),
    #[error("with nothing left to do, the network keeps sending {0}")]
    Restless(&'static str),
    #[error("after a shard went back in time, {0}")]
    Rollback(String),
    #[error("no transfer was settled")]
    NothingCommitted,
    #[error("the paper's books are wrong: {0}")]
    Books(String),
    #[error("node {} broke: {cause}", .node.0)]
    Broke { node: NodeId, cause: String },
    #[error("it panicked: {0}")]
    Panic(String),
}

/// Watches a world, and keeps the first violation of safety that it sees.
pub struct InvariantChecker {
    pub violation: Option<Violation>,
    pub coverage: Coverage,
    pub money: Money,
    /// Those that have dropped a transfer because it waited too long behind a nonce gap.
    pub(crate) nodes_with_expiries: BTreeSet<NodeId>,
    /// The check of the paper's books.
    pub books: PaperBooks,
    chain: Arc<Chain>,
    /// Each shard's final blocks, from genesis or the lowest that is not forgotten. None is empty.
    finals: Vec<VecDeque<Header>>,
    signatures: Signatures,
    rebuilds: Rebuilds,
    snapshots: Snapshots,
    /// Whether a whole shard has gone back in time, which no invariant survives.
    is_history_broken: bool,
    now: Micros,
    /// The last time that a block was first finalized.
    last_block_at: Micros,
    /// The last message that an idle network would not have sent.
    last_activity: (Micros, Purpose),
}

impl InvariantChecker {
    pub fn new(chain: Arc<Chain>) -> Self {
        Self {
            violation: None,
            nodes_with_expiries: BTreeSet::new(),
            coverage: Coverage::default(),
            money: Money::new(chain.clone()),
            books: PaperBooks::default(),
            finals: chain
                .shards()
                .map(|shard| [Header::genesis(chain.id(), shard)].into())
                .collect(),
            signatures: Signatures::default(),
            rebuilds: Rebuilds::default(),
            snapshots: Snapshots::new(chain.clone()),
            is_history_broken: false,
            now: Micros(0),
            last_block_at: Micros(0),
            last_activity: (Micros(0), Purpose::Sync),
            chain,
        }
    }

    /// The signers for a new world. Every signature of an honest validator's is checked.
    pub fn signers(
        &mut self,
        spec: &NetworkSpec,
        is_honest: &dyn Fn(NodeId) -> bool,
    ) -> impl Fn(ShardId, ValidatorIndex) -> Arc<dyn Signer> + use<> {
        let seats = (self.chain.shards()).flat_map(|shard| {
            (0..spec.validators).map(move |index| (shard, ValidatorIndex(index)))
        });
        let mut signers = BTreeMap::new();
        for (node, seat) in (0..).map(NodeId).zip(seats) {
            let key = spec.signer(seat.0, seat.1);
            let signer = if is_honest(node) {
                self.signatures.watch(node, seat, spec.protocol, key)
            } else {
                key
            };
            signers.insert(seat, signer);
        }
        move |shard, index| signers[&(shard, index)].clone()
    }

    /// Exempts a validator's earlier signatures from the check for equivocation, after a loss of
    /// storage that it may not detect. They count again if it does detect the loss.
    pub fn excuse(&mut self, node: NodeId) {
        self.signatures.excuse(node);
    }

    /// To be called before a whole shard goes back in time. From then on only a node that breaks
    /// is a violation.
    pub fn break_history(&mut self) {
        self.is_history_broken = true;
    }

    /// The highest height that any validator of the shard has finalized.
    pub fn height(&self, shard: ShardId) -> Height {
        (self.finals[usize::from(shard.0)].back()).map_or(Height(0), |tip| tip.height)
    }

    /// Forgets what lies below a height of each shard, which all its validators must hold for good. To
    /// sign or finalize down there is a violation from now on. Snapshots can no longer be checked.
    pub(crate) fn forget_below(&mut self, floors: &[(ShardId, Height)]) {
        if floors.is_empty() {
            return;
        }
        for (shard, floor) in floors {
            let finals = &mut self.finals[usize::from(shard.0)];
            while finals.len() > 1 && finals.pop_front_if(|it| it.height < *floor).is_some() {}
        }
        (self.signatures).forget_below(|shard| self.finals[usize::from(shard.0)][0].height);
        self.money.forget_ended();
        self.rebuilds.forget_applied(&self.money);
        self.snapshots.forget_blocks();
    }

    /// How many headers, blocks, signatures, transfers and batches it remembers.
    pub(crate) fn retained(&self) -> usize {
        self.finals.iter().map(VecDeque::len).sum::<usize>()
            + self.signatures.retained()
            + self.money.retained()
            + self.rebuilds.retained()
            + self.snapshots.retained()
    }

    pub(crate) fn largest_block_items(&self) -> u32 {
        let headers = self.finals.iter().flatten();
        headers.map(Header::item_count).max().unwrap_or(0)
    }

    pub(crate) fn rebuilt_batches(&self) -> u64 {
        self.rebuilds.count
    }

    /// The names of what has happened to snapshots.
    pub(crate) fn snapshot_coverage(&self) -> impl Iterator<Item = &'static str> {
        self.snapshots.seen.iter().copied()
    }

    pub(crate) fn last_block_at(&self) -> Micros {
        self.last_block_at
    }

    pub(crate) fn last_activity(&self) -> (Micros, Purpose) {
        self.last_activity
    }

    fn judge(&mut self, verdict: Result<(), Violation>) {
        let counts = !self.is_history_broken || matches!(verdict, Err(Violation::Broke { .. }));
        if self.violation.is_none() && counts {
            self.violation = verdict.err();
        }
    }

    fn finalized(&mut self, block: &FinalBlock) -> Result<(), Violation> {
        let header = &block.executed.header;
        let (shard, height) = (header.shard, header.height);
        let finals = &mut self.finals[usize::from(shard.0)];
        let position = (height.0.checked_sub(finals[0].height.0))
            .ok_or(Violation::Refinalized { shard, height })?;
        if let Some(first) = finals.get(position as usize) {
            return (first == header)
                .then_some(())
                .ok_or(Violation::Fork { shard, height });
        }
        let leader = (finals.back().zip(self.chain.committee(shard))).map(|(parent, committee)| {
            LeaderSchedule::after(parent, committee).leader(block.certificate.statement.view)
        });
        finals.push_back(header.clone());
        self.last_block_at = self.now;
        self.coverage
            .count_block(block, leader != Some(header.proposer));
        self.rebuilds.note_final(header);
        self.snapshots.note_final(&block.executed);
        self.books.note_block(&self.chain, &block.executed);
        self.money.apply(&block.executed)
    }
}

impl Watcher for InvariantChecker {
    fn stepped(&mut self, now: Micros, _: NodeId) {
        self.now = now;
        let verdict = self.signatures.review();
        self.judge(verdict);
    }

    fn sent(&mut self, node: NodeId, packet: &Packet, disk: &Disk) {
        if !matches!(packet.purpose(), Purpose::Poll | Purpose::Sync) {
            self.last_activity = (self.now, packet.purpose());
        }
        self.rebuilds.note_packet(packet);
        if let Packet::Peer(PeerMessage::Snapshot(message)) = packet {
            self.snapshots.note_message(node, message);
        }
        let verdict = self.signatures.check_durable(node, packet, disk);
        self.judge(verdict);
    }

    fn validator_observed(&mut self, node: NodeId, observation: Observation) {
        match observation {
            Observation::Expired(_) => {
                self.nodes_with_expiries.insert(node);
            }
            Observation::Finalized(finalized) if !self.is_history_broken => {
                self.books.count(&finalized.paper);
                let verdict = self.finalized(&finalized.block);
                self.judge(verdict);
            }
            Observation::Consensus(Notice::Misconduct { culprit, what }) => {
                self.coverage.accusations += 1;
                if self.signatures.is_correct_peer(node, culprit) {
                    let charge = format!("node {} says of validator {culprit} that {what}", node.0);
                    self.judge(Err(Violation::Slander(charge)));
                }
            }
            Observation::Abstaining { through } => {
                self.coverage.abstentions += 1;
                self.signatures.noticed_loss(node, through);
            }
            Observation::Invalid { .. } => self.coverage.invalid_refused += 1,
            Observation::Pushed { .. } => self.coverage.straggler_pushes += 1,
            _ => {}
        }
    }

    fn coordinator_observed(&mut self, _: NodeId, observation: relay::Observation) {
        match observation {
            relay::Observation::Lie { .. } => self.coverage.invalid_refused += 1,
            relay::Observation::FellBack { .. } => self.coverage.fallbacks += 1,
            relay::Observation::Retried(_) => self.coverage.delivery_retries += 1,
            _ => {}
        }
    }

    fn snapshot_written(&mut self, node: NodeId, write: &SnapshotWrite, disk: &Disk) {
        if !self.is_history_broken
            && let Err(cause) = self.snapshots.check(write, disk, &self.money)
        {
            self.broke(node, cause.into());
        }
    }

    fn crashed(&mut self, node: NodeId, disk: &Disk) {
        self.snapshots.note_crash(node, disk);
        self.signatures.forget_unstored(node, disk);
    }

    fn broke(&mut self, node: NodeId, cause: String) {
        self.judge(Err(Violation::Broke { node, cause }));
    }
}
