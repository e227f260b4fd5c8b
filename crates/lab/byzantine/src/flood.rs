//! Floods: bursts of messages that are cheap to send and costly to handle.

use std::sync::Arc;

use proxima_consensus::{Message, Proposal};
use proxima_digest::{Need, Supply};
use proxima_ledger::{
    FinalBlock, Height, Millis, Mode, SignedTransfer, Transfer, VerifiedTransfer,
    exchange::{CoordinatorId, ToCoordinator},
    journal::Write,
};
use proxima_replica::{Action, Event, GOSSIP_TRANSFERS, PeerMessage, Recipients, Replica};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::{Misbehaviour, exchange::address_in};

/// The least time between bursts. A burst is sent only while an event is handled, so an idle shard
/// sees fewer.
const BURST_MS: u64 = 100;
/// How often a burst repeats a small message.
const REPEATS: usize = 200;
const TRANSFERS_PER_BAD_SIGNATURE: usize = 1_000;

/// What a flooding validator has seen, and makes its bursts from.
pub(crate) struct Flood {
    random: ChaCha8Rng,
    next_burst_at: Millis,
    last_block: Option<FinalBlock>,
    /// Those of the last block that had any.
    transfers: Vec<VerifiedTransfer>,
    proposed: Option<Arc<Proposal>>,
    coordinator: Option<CoordinatorId>,
}

impl Flood {
    pub(crate) fn new(seed: u64) -> Self {
        Self {
            random: ChaCha8Rng::seed_from_u64(seed),
            next_burst_at: Millis(0),
            last_block: None,
            transfers: Vec::new(),
            proposed: None,
            coordinator: None,
        }
    }

    pub(crate) fn watch_event(&mut self, event: &Event) {
        match event {
            Event::Coordinator { from, .. } => self.coordinator = Some(*from),
            Event::Peer {
                message: PeerMessage::Consensus(Message::Proposal(proposal)),
                ..
            } => self.proposed = Some(proposal.clone()),
            _ => {}
        }
    }

    pub(crate) fn watch_action(&mut self, action: &Action) {
        if let Some((_, Message::Proposal(proposal))) = crate::spoken(action) {
            self.proposed = Some(proposal.clone());
        } else if let Action::Store {
            write: Write::Final(block),
            ..
        } = action
        {
            if !block.executed.body.transfers().is_empty() {
                self.transfers = block.executed.body.transfers().to_vec();
            }
            self.last_block = Some(block.clone());
        }
    }

    /// Empty if none is due, or if `strategy` is no flood.
    pub(crate) fn burst(&mut self, strategy: Misbehaviour, replica: &Replica) -> Vec<Action> {
        let is_due = self.next_burst_at <= replica.now();
        let Some(last) = self.last_block.clone().filter(|_| is_due) else {
            return Vec::new();
        };
        self.next_burst_at = replica.now().plus(BURST_MS);
        let (height, block) = (last.executed.header.height, last.executed.hash);
        let (to_peers, to_coordinator) = match strategy {
            Misbehaviour::FloodGossip => {
                let mut transfers = self.replayed_transfers();
                for forged in transfers.iter_mut().step_by(TRANSFERS_PER_BAD_SIGNATURE) {
                    forged.transfer.nonce = forged.transfer.nonce.wrapping_add(1 << 10);
                }
                (vec![PeerMessage::Gossip(transfers)], Vec::new())
            }
            Misbehaviour::FloodReplays => {
                let replays = vec![
                    PeerMessage::Supply {
                        block: (self.proposed.as_ref())
                            .map_or(block, |it| it.header.hash(&replica.seat().chain)),
                        supply: Supply::Members(self.replayed_transfers()),
                    },
                    PeerMessage::Gossip(self.replayed_transfers()),
                    PeerMessage::Block(last.executed.to_block().into()),
                ];
                (replays, Vec::new())
            }
            Misbehaviour::FloodRequests => {
                let requests = [
                    PeerMessage::Need {
                        block,
                        need: Need::Ids,
                    },
                    PeerMessage::GetBlock { height, block },
                    PeerMessage::GetBlocks { from: Height(1) },
                ];
                let requests = requests.into_iter().cycle().take(REPEATS);
                (requests.collect(), Vec::new())
            }
            Misbehaviour::FloodCertificates => {
                let mut next = last.certified_header();
                next.header.height = height.next();
                next.certificate.statement.height = height.next();
                next.certificate.statement.block = next.header.hash(&replica.seat().chain);
                let message = Message::Certificate(next.certificate.clone());
                (
                    vec![PeerMessage::Consensus(message); REPEATS],
                    vec![ToCoordinator::Tip(next); REPEATS],
                )
            }
            Misbehaviour::FloodHints => (Vec::new(), self.invented_hints(replica)),
            _ => return Vec::new(),
        };
        let sends = to_peers.into_iter().map(|message| Action::Send {
            to: Recipients::All,
            message,
        });
        let tells = (to_coordinator.into_iter())
            .filter_map(|message| self.coordinator.map(|to| Action::Tell { to, message }));
        sends.chain(tells).collect()
    }

    fn replayed_transfers(&self) -> Vec<SignedTransfer> {
        let signed = self.transfers.iter().map(VerifiedTransfer::signed);
        signed.cycle().take(GOSSIP_TRANSFERS).collect()
    }

    fn invented_hints(&mut self, replica: &Replica) -> Vec<ToCoordinator> {
        let seat = replica.seat();
        let shards = seat.chain.shard_count();
        let other = seat.chain.shards().find(|shard| *shard != seat.shard);
        let messages = other.map(|destination| {
            let from = address_in(&mut self.random, seat.shard, shards);
            let to = address_in(&mut self.random, destination, shards);
            let hint = |nonce| Transfer {
                from,
                to,
                amount: 1,
                nonce,
                mode: Mode::Digest,
                existing_only: false,
            };
            ToCoordinator::Hints((0..GOSSIP_TRANSFERS as u64).map(hint).collect())
        });
        messages.into_iter().collect()
    }
}
