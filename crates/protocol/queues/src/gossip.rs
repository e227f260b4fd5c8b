//! Gossip that waits to be verified, and the proposals that wait for it.
//!
//! Each peer's messages keep their order, and one batch of a peer's is verified at a time. A
//! proposal also waits for the gossip that other peers sent before it, so that its transfers are in
//! the mempool when the replica sees it.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Duration,
};

use crate::Next;

/// One peer's waiting messages. At this limit, a shell stops reading from the peer.
pub const MAX_WAITING_MESSAGES: usize = 4096;
/// One peer's gossiped transfers that have not reached the mempool yet. Further ones are dropped,
/// and pushed if a block holds them.
pub const MAX_UNVERIFIED_TRANSFERS: usize = 40_000;
/// A batch takes waiting gossip until it has this many transfers. The larger a batch, the more of
/// them share the work on their sender's key.
pub const BATCH_TRANSFERS: usize = 4_000;
/// So many transfers at once come from a bulk load or a backlog, so more are probably on their way.
/// Fewer never wait.
pub const BULK_TRANSFERS: usize = 1_000;
/// Up to this many signatures cost the replica's thread less than half a pairing, and little more
/// than the switches between threads that would take them elsewhere.
pub const SHORT_BATCH_TRANSFERS: usize = 16;
/// The longest that a proposal waits for other peers' gossip.
pub const PROPOSAL_PATIENCE: Duration = Duration::from_millis(500);
/// How often gossip that waits on a busy machine looks for an idle core.
pub const IDLE_CORE_POLL: Duration = Duration::from_millis(20);

/// What a shell should do next for one peer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Work<Transfer, Proposal> {
    /// Verify these on the replica's thread, and call [`GossipIntake::end_batch`].
    VerifyInPlace(Vec<Transfer>),
    /// Verify these on another thread, and call [`GossipIntake::end_batch`].
    VerifyAside(Vec<Transfer>),
    /// Hand this to the replica.
    Propose(Proposal),
}

/// The peer has too many transfers waiting, so its gossip was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooMuchGossip;

/// All peers' gossip messages are numbered in the order of their arrival.
type Ticket = u64;

enum Message<Transfer, Proposal> {
    Gossip(Ticket, Vec<Transfer>),
    Proposal {
        proposal: Proposal,
        /// The first ticket that was issued after the proposal arrived.
        ahead_of: Ticket,
        due_at: Duration,
    },
}

struct PeerQueue<Transfer, Proposal> {
    waiting: VecDeque<Message<Transfer, Proposal>>,
    /// In the waiting messages and the batch.
    unverified_transfers: usize,
    batch: Option<Batch<Transfer>>,
}

/// Gossip that is being gathered, or verified.
struct Batch<Transfer> {
    tickets: Vec<Ticket>,
    transfer_count: usize,
    /// `None` once the shell has them.
    transfers: Option<Vec<Transfer>>,
    gathers_until: Duration,
}

/// What a validator's peers have sent, and its replica must not see yet.
pub struct GossipIntake<Peer, Transfer, Proposal> {
    peers: BTreeMap<Peer, PeerQueue<Transfer, Proposal>>,
    next_ticket: Ticket,
    unverified: BTreeSet<Ticket>,
    /// A proposal waits, or has waited, for the tickets before this one.
    awaited_before: Ticket,
}

impl<Peer, Transfer, Proposal> Default for GossipIntake<Peer, Transfer, Proposal> {
    fn default() -> Self {
        Self {
            peers: BTreeMap::new(),
            next_ticket: 0,
            unverified: BTreeSet::new(),
            awaited_before: 0,
        }
    }
}

impl<Peer: Ord, Transfer, Proposal> GossipIntake<Peer, Transfer, Proposal> {
    /// Whether the peer is below [`MAX_WAITING_MESSAGES`].
    pub fn has_room(&self, from: Peer) -> bool {
        (self.peers.get(&from)).is_none_or(|peer| peer.waiting.len() < MAX_WAITING_MESSAGES)
    }

    pub fn push_gossip(
        &mut self,
        from: Peer,
        transfers: Vec<Transfer>,
    ) -> Result<(), TooMuchGossip> {
        let ticket = self.next_ticket;
        let peer = self.peer(from);
        if peer.unverified_transfers + transfers.len() > MAX_UNVERIFIED_TRANSFERS {
            return Err(TooMuchGossip);
        }
        peer.unverified_transfers += transfers.len();
        peer.waiting.push_back(Message::Gossip(ticket, transfers));
        self.unverified.insert(ticket);
        self.next_ticket += 1;
        Ok(())
    }

    /// Other peers' gossip stops gathering for the proposal, so ask again for each peer that waits.
    pub fn push_proposal(&mut self, now: Duration, from: Peer, proposal: Proposal) {
        let ahead_of = self.next_ticket;
        let due_at = now + PROPOSAL_PATIENCE;
        self.awaited_before = ahead_of;
        self.peer(from).waiting.push_back(Message::Proposal {
            proposal,
            ahead_of,
            due_at,
        });
    }

    /// The next work for one peer. While every core is busy, a bulk load's gossip waits up to
    /// `patience` for more to share its batch.
    pub fn next(
        &mut self,
        now: Duration,
        from: Peer,
        patience: Duration,
        are_cores_busy: impl FnOnce() -> bool,
    ) -> Next<Work<Transfer, Proposal>> {
        let Some(peer) = self.peers.get_mut(&from) else {
            return Next::Idle;
        };
        if peer.batch.is_none()
            && let Some(Message::Proposal {
                ahead_of, due_at, ..
            }) = peer.waiting.front()
        {
            if now < *due_at
                && self
                    .unverified
                    .first()
                    .is_some_and(|first| first < ahead_of)
            {
                return Next::WaitUntil(*due_at);
            }
            if let Some(Message::Proposal { proposal, .. }) = peer.waiting.pop_front() {
                return Next::Ready(Work::Propose(proposal));
            }
        }
        if peer.batch.is_none() && peer.waiting.is_empty() {
            return Next::Idle;
        }
        let batch = peer.batch.get_or_insert_with(|| Batch {
            tickets: Vec::new(),
            transfer_count: 0,
            transfers: Some(Vec::new()),
            gathers_until: now + patience,
        });
        let Some(mut transfers) = batch.transfers.take() else {
            return Next::Idle;
        };
        while transfers.len() < BATCH_TRANSFERS
            && let Some(Message::Gossip(ticket, more)) = peer
                .waiting
                .pop_front_if(|it| matches!(it, Message::Gossip(..)))
        {
            batch.tickets.push(ticket);
            transfers.extend(more);
        }
        batch.transfer_count = transfers.len();
        let is_awaited = (batch.tickets.first()).is_some_and(|first| *first < self.awaited_before);
        let may_grow = (BULK_TRANSFERS..BATCH_TRANSFERS).contains(&transfers.len());
        if may_grow && !is_awaited && now < batch.gathers_until && are_cores_busy() {
            batch.transfers = Some(transfers);
            Next::WaitUntil(batch.gathers_until.min(now + IDLE_CORE_POLL))
        } else if transfers.len() <= SHORT_BATCH_TRANSFERS {
            Next::Ready(Work::VerifyInPlace(transfers))
        } else {
            Next::Ready(Work::VerifyAside(transfers))
        }
    }

    /// The peer's batch is ahead of anything that the replica is given from here on. That may free
    /// a proposal, so ask again for each peer that waits.
    pub fn end_batch(&mut self, from: Peer) {
        if let Some(peer) = self.peers.get_mut(&from)
            && let Some(batch) = peer.batch.take_if(|batch| batch.transfers.is_none())
        {
            peer.unverified_transfers -= batch.transfer_count;
            for ticket in batch.tickets {
                self.unverified.remove(&ticket);
            }
        }
    }

    fn peer(&mut self, from: Peer) -> &mut PeerQueue<Transfer, Proposal> {
        self.peers.entry(from).or_insert_with(|| PeerQueue {
            waiting: VecDeque::new(),
            unverified_transfers: 0,
            batch: None,
        })
    }
}
