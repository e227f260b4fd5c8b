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
/// Up to this many signatures cost the replica's thread less than half a pairing, and little more
/// than the switches between threads that would take them elsewhere.
pub const SHORT_BATCH_TRANSFERS: usize = 16;
/// The longest that a proposal waits for other peers' gossip.
pub const PROPOSAL_PATIENCE: Duration = Duration::from_millis(500);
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
    batch: Option<Batch>,
}

/// Gossip that the shell is verifying.
struct Batch {
    tickets: Vec<Ticket>,
    transfer_count: usize,
}

/// What a validator's peers have sent, and its replica must not see yet.
pub struct GossipIntake<Peer, Transfer, Proposal> {
    peers: BTreeMap<Peer, PeerQueue<Transfer, Proposal>>,
    next_ticket: Ticket,
    unverified: BTreeSet<Ticket>,
}

impl<Peer, Transfer, Proposal> Default for GossipIntake<Peer, Transfer, Proposal> {
    fn default() -> Self {
        Self {
            peers: BTreeMap::new(),
            next_ticket: 0,
            unverified: BTreeSet::new(),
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

    pub fn push_proposal(&mut self, now: Duration, from: Peer, proposal: Proposal) {
        let ahead_of = self.next_ticket;
        let due_at = now + PROPOSAL_PATIENCE;
        self.peer(from).waiting.push_back(Message::Proposal {
            proposal,
            ahead_of,
            due_at,
        });
    }

    pub fn next(&mut self, now: Duration, from: Peer) -> Next<Work<Transfer, Proposal>> {
        let Some(peer) = self.peers.get_mut(&from).filter(|it| it.batch.is_none()) else {
            return Next::Idle;
        };
        if let Some(Message::Proposal {
            ahead_of, due_at, ..
        }) = peer.waiting.front()
            && now < *due_at
            && (self.unverified.first()).is_some_and(|first| first < ahead_of)
        {
            return Next::WaitUntil(*due_at);
        }
        let (mut tickets, mut transfers) = match peer.waiting.pop_front() {
            None => return Next::Idle,
            Some(Message::Proposal { proposal, .. }) => {
                return Next::Ready(Work::Propose(proposal));
            }
            Some(Message::Gossip(ticket, transfers)) => (vec![ticket], transfers),
        };
        while transfers.len() < BATCH_TRANSFERS
            && let Some(Message::Gossip(ticket, more)) =
                (peer.waiting).pop_front_if(|it| matches!(it, Message::Gossip(..)))
        {
            tickets.push(ticket);
            transfers.extend(more);
        }
        let transfer_count = transfers.len();
        peer.batch = Some(Batch {
            tickets,
            transfer_count,
        });
        Next::Ready(if transfer_count <= SHORT_BATCH_TRANSFERS {
            Work::VerifyInPlace(transfers)
        } else {
            Work::VerifyAside(transfers)
        })
    }

    /// The peer's batch is ahead of anything that the replica is given from here on. That may free
    /// a proposal, so ask again for each peer that waits.
    pub fn end_batch(&mut self, from: Peer) {
        if let Some(peer) = self.peers.get_mut(&from)
            && let Some(batch) = peer.batch.take()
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
