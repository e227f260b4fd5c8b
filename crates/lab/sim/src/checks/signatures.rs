//! Checks every signature of an honest validator against the safety rules, across its restarts.

use std::{
    collections::BTreeMap,
    sync::{Arc, mpsc},
};

use proxima_consensus::{Ballot, Message, SafetyRecord};
use proxima_ledger::{
    Certificate, ChainId, Height, Phase, Protocol, ShardId, Signature, Signer, Statement,
    ValidatorIndex, View, VoteSignature, codec, exchange::ToCoordinator, journal::Write,
};
use proxima_replica::PeerMessage;

use super::Violation;
use crate::world::{Disk, NodeId, Packet};

/// A kind of signed message, in the order in which they come within a view.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Proposal,
    Vote(Phase),
    Timeout,
}

/// A height, view and kind of message, for which a validator may sign only one thing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Slot {
    height: Height,
    view: View,
    kind: Kind,
}

impl Slot {
    fn of_vote(statement: Statement) -> Self {
        let Statement {
            height,
            view,
            phase,
            ..
        } = statement;
        Self {
            height,
            view,
            kind: Kind::Vote(phase),
        }
    }

    /// Reads signed bytes. Gives `None` for a beacon or a snapshot, which has no choice in it.
    fn of_bytes(message: &[u8]) -> Option<(Self, &[u8])> {
        let mut content = message.get(1..)?;
        let (context, _, _, height, view): (String, ChainId, ShardId, Height, View) =
            borsh::BorshDeserialize::deserialize(&mut content).expect("a signature's context");
        let kind = match context.as_str() {
            "proxima/proposal" => Kind::Proposal,
            "proxima/prepare" => Kind::Vote(Phase::Prepare),
            "proxima/pre-commit" => Kind::Vote(Phase::PreCommit),
            "proxima/commit" => Kind::Vote(Phase::Commit),
            "proxima/timeout" => Kind::Timeout,
            "proxima/beacon" | "proxima/snapshot" => return None,
            other => panic!("the checker knows no signature of kind {other}"),
        };
        Some((Self { height, view, kind }, content))
    }

    /// Whether a validator that restarts from `record` knows that this slot is spent.
    fn is_in(self, record: Option<&SafetyRecord>) -> bool {
        let Some(record) = record else { return false };
        let has_voted = |phase| record.votes.iter().any(|vote| vote.phase == phase);
        let (then, now) = ((self.height, self.view), (record.height, record.view));
        then < now
            || (then == now
                && match self.kind {
                    Kind::Proposal => has_voted(Phase::Prepare),
                    Kind::Vote(phase) => has_voted(phase),
                    Kind::Timeout => record.timed_out,
                })
    }

    fn violation(self, node: NodeId, deed: &'static str) -> Violation {
        let Self { height, view, .. } = self;
        Violation::Signing {
            node,
            height,
            view,
            deed,
        }
    }
}

struct Signed {
    content: Vec<u8>,
    /// It has been seen on the disk. Until then a crash may undo it, since nobody else has it.
    is_stored: bool,
}

/// Everything that one honest validator has signed.
struct History {
    seat: (ShardId, ValidatorIndex),
    /// The vote that answers a prepare quorum certificate, which its timeouts must name from then
    /// on.
    lock_phase: Phase,
    /// What it signed below this height is forgotten.
    floor: Height,
    signed: BTreeMap<Slot, Signed>,
    /// What it signed before a loss of memory that it has not noticed.
    excused: BTreeMap<Slot, Signed>,
    was_excused: bool,
    /// The height through which it last chose to sit out, and the signatures that then counted again.
    notice: Option<(Height, Vec<Slot>)>,
}

impl History {
    fn add(&mut self, slot: Slot, content: &[u8]) -> Result<(), &'static str> {
        if slot.height < self.floor {
            return Err("signed below a block that it had stored");
        }
        if let Some(earlier) = self.signed.get(&slot) {
            return (earlier.content == content)
                .then_some(())
                .ok_or("signed two things");
        }
        if self
            .excused
            .get(&slot)
            .is_some_and(|earlier| earlier.content == content)
        {
            // A stale store repeats what it holds. That is no new signature.
            return Ok(());
        }
        let at_height = || {
            self.signed
                .keys()
                .rev()
                .skip_while(|each| each.height > slot.height)
                .take_while(|each| each.height == slot.height)
        };
        if at_height().any(|each| (each.view, each.kind) >= (slot.view, Kind::Timeout)) {
            return Err("signed in a view that it had left");
        }
        if slot.kind == Kind::Timeout {
            let (last_vote, lock): (Option<Ballot>, Option<Ballot>) =
                borsh::from_slice(content).map_err(|_| "signed a malformed timeout")?;
            let last = |phase| at_height().find(|each| each.kind == Kind::Vote(phase));
            let hides = |named: Option<Ballot>, phase| {
                named.map(|ballot| ballot.view) < last(phase).map(|vote| vote.view)
            };
            if hides(last_vote, Phase::Prepare) || hides(lock, self.lock_phase) {
                return Err("left a vote or a lock out of its timeout");
            }
        }
        let content = content.to_vec();
        self.signed.insert(
            slot,
            Signed {
                content,
                is_stored: false,
            },
        );
        Ok(())
    }
}

/// A key that reports whatever it signs.
struct WatchedSigner {
    node: NodeId,
    key: Arc<dyn Signer>,
    reports: mpsc::Sender<(NodeId, Vec<u8>)>,
}

impl WatchedSigner {
    fn report(&self, message: &[u8]) -> &dyn Signer {
        // It fails only once the checker is gone.
        let _ = self.reports.send((self.node, message.to_vec()));
        self.key.as_ref()
    }
}

impl Signer for WatchedSigner {
    fn sign_vote(&self, message: &[u8]) -> VoteSignature {
        self.report(message).sign_vote(message)
    }

    fn sign_identity(&self, message: &[u8]) -> Signature {
        self.report(message).sign_identity(message)
    }
}

/// The signing histories of all honest validators.
pub struct Signatures {
    histories: BTreeMap<NodeId, History>,
    reports: mpsc::Sender<(NodeId, Vec<u8>)>,
    unreviewed: mpsc::Receiver<(NodeId, Vec<u8>)>,
}

impl Default for Signatures {
    fn default() -> Self {
        let (reports, unreviewed) = mpsc::channel();
        Self {
            histories: BTreeMap::new(),
            reports,
            unreviewed,
        }
    }
}

impl Signatures {
    pub fn watch(
        &mut self,
        node: NodeId,
        seat: (ShardId, ValidatorIndex),
        protocol: Protocol,
        key: Arc<dyn Signer>,
    ) -> Arc<dyn Signer> {
        let history = History {
            seat,
            lock_phase: match protocol {
                Protocol::HotStuff => Phase::PreCommit,
                Protocol::Proxima | Protocol::Pbft => Phase::Commit,
            },
            floor: Height(0),
            signed: BTreeMap::new(),
            excused: BTreeMap::new(),
            was_excused: false,
            notice: None,
        };
        self.histories.insert(node, history);
        let reports = self.reports.clone();
        Arc::new(WatchedSigner { node, key, reports })
    }

    /// Judges the signatures made since the last call.
    pub fn review(&mut self) -> Result<(), Violation> {
        for (node, message) in self.unreviewed.try_iter() {
            if let Some((slot, content)) = Slot::of_bytes(&message)
                && let Some(history) = self.histories.get_mut(&node)
            {
                history
                    .add(slot, content)
                    .map_err(|deed| slot.violation(node, deed))?;
            }
        }
        Ok(())
    }

    /// Checks that a signature which leaves its process would survive a crash, with its block.
    pub fn check_durable(
        &mut self,
        node: NodeId,
        packet: &Packet,
        disk: &Disk,
    ) -> Result<(), Violation> {
        let Some(history) = self.histories.get_mut(&node) else {
            return Ok(());
        };
        let Some(slot) = own_signature_in(packet, history.seat.1) else {
            return Ok(());
        };
        let Some(signed) = history.signed.get_mut(&slot).filter(|each| !each.is_stored) else {
            return Ok(());
        };
        let holds_block = |write: &Write| match write {
            Write::Safety {
                block: Some(block), ..
            } => block.hash.0[..] == signed.content,
            _ => false,
        };
        signed.is_stored = slot.is_in(durable_record(disk).as_ref())
            && (slot.kind == Kind::Timeout || disk.durable_writes().iter().rev().any(holds_block));
        (signed.is_stored.then_some(()))
            .ok_or_else(|| slot.violation(node, "sent a signature that was not durable"))
    }

    pub fn forget_unstored(&mut self, node: NodeId, disk: &Disk) {
        if let Some(history) = self.histories.get_mut(&node) {
            let record = durable_record(disk);
            history.signed.retain(|slot, signed| {
                signed.is_stored |= slot.is_in(record.as_ref());
                signed.is_stored
            });
            // A loss that was noticed only in memory is unnoticed again after a crash.
            let stored_through = record.map_or(Height(0), |it| it.abstain_through);
            let lost = (history.notice.take()).filter(|(through, _)| *through > stored_through);
            for slot in lost.into_iter().flat_map(|(_, slots)| slots) {
                history.excused.extend(history.signed.remove_entry(&slot));
            }
        }
    }

    pub fn forget_below(&mut self, floor_of: impl Fn(ShardId) -> Height) {
        for history in self.histories.values_mut() {
            history.floor = floor_of(history.seat.0);
            while let Some(oldest) = history.signed.first_entry()
                && oldest.key().height < history.floor
            {
                oldest.remove();
            }
        }
    }

    pub fn retained(&self) -> usize {
        self.histories.values().map(|it| it.signed.len()).sum()
    }

    pub fn excuse(&mut self, node: NodeId) {
        if let Some(history) = self.histories.get_mut(&node) {
            history.excused.append(&mut history.signed);
            history.was_excused = true;
        }
    }

    pub fn noticed_loss(&mut self, node: NodeId, through: Height) {
        if let Some(history) = self.histories.get_mut(&node) {
            let slots = history.excused.keys().copied();
            history.notice.get_or_insert((through, slots.collect()));
            for (slot, signed) in std::mem::take(&mut history.excused) {
                history.signed.entry(slot).or_insert(signed);
            }
        }
    }

    /// Whether an honest node's peer is honest too, and has always kept its memory.
    pub fn is_correct_peer(&self, node: NodeId, peer: ValidatorIndex) -> bool {
        self.histories.get(&node).is_some_and(|own| {
            (self.histories.values())
                .any(|each| each.seat == (own.seat.0, peer) && !each.was_excused)
        })
    }
}

fn durable_record(disk: &Disk) -> Option<SafetyRecord> {
    codec::decode(disk.durable_record()?).ok()
}

/// The slot of the sender's own signature, if the packet may hold one.
fn own_signature_in(packet: &Packet, own: ValidatorIndex) -> Option<Slot> {
    let in_certificate = |certificate: &Certificate| {
        (certificate.signers.contains(own)).then(|| Slot::of_vote(certificate.statement))
    };
    let message = match packet {
        Packet::Peer(PeerMessage::Consensus(message)) => message,
        Packet::ToCoordinator(ToCoordinator::Tip(tip)) => return in_certificate(&tip.certificate),
        _ => return None,
    };
    let (view, kind) = match message {
        Message::Proposal(proposal) => (proposal.view, Kind::Proposal),
        Message::Timeout(timeout) => (timeout.view, Kind::Timeout),
        Message::NewView(opened_by) if opened_by.timeouts.iter().any(|each| each.signer == own) => {
            (opened_by.view, Kind::Timeout)
        }
        Message::Votes(votes) if votes.signers.contains(&own) => {
            return Some(Slot::of_vote(votes.statement));
        }
        Message::Certificate(certificate) => return in_certificate(certificate),
        Message::NewView(_) | Message::Votes(_) => return None,
    };
    Some(Slot {
        height: message.height(),
        view,
        kind,
    })
}
