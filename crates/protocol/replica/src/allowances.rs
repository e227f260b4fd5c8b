//! Work is charged to whoever asks for it.
//!
//! Each peer and each coordinator has two allowances, in estimated microseconds of this validator's
//! time. They refill with the clock and with the chain's progress, far above what an honest sender
//! uses. A sender in debt is ignored until it has paid off, and protocols resend. One that sends
//! something provably invalid is also *muted*: its bulk is ignored for a time.

use proxima_consensus::{Justification, Message};
use proxima_digest::{Need, Supply};
use proxima_ledger::{
    Allowance, ExecutedBlock, FastMap, Millis, Rate, ValidatorIndex, backed_off_ms,
    exchange::{CoordinatorId, MAX_COORDINATORS, ToValidator},
};

use crate::PeerMessage;

pub const MESSAGE_US: u64 = 40;
const SIGNATURE_US: u64 = 100;
pub const PAIRING_US: u64 = 1_500;
/// To hash, copy or send one transfer or item.
pub const ITEM_US: u64 = 2;
/// To read a page of blocks from the store and send it.
pub const PAGE_US: u64 = 10_000;
/// For something invalid. It keeps a sender to about one wasted pairing a second.
const FINE_US: u64 = 20 * PAIRING_US;

/// Each is 2% of a core.
const MESSAGES: Rate = Rate {
    per_second: 20_000,
    burst: 200_000,
};
const BULK: Rate = Rate {
    per_second: 20_000,
    burst: 400_000,
};
/// What each final block earns every sender: for its messages, and for each of its items.
const MESSAGES_PER_BLOCK_US: u64 = 2_000;
const PEER_BULK_PER_ITEM_US: u64 = 2 * ITEM_US;
const COORDINATOR_BULK_PER_ITEM_US: u64 = 8 * ITEM_US;
/// The first mute. Each later one of the same sender lasts twice as long.
const MUTE_MS: u64 = 10_000;

/// Whoever sent a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sender {
    Peer(ValidatorIndex),
    Coordinator(CoordinatorId),
}

#[derive(Clone, Copy)]
struct Account {
    /// For every message, and for the signatures in those of consensus.
    messages: Allowance,
    /// For serving requests, for hints, and for bulk that was of no use.
    bulk: Allowance,
    muted_until: Millis,
    mutes: u32,
    heard_at: Millis,
}

impl Account {
    fn new(now: Millis, scale: u64) -> Self {
        let scaled = |rate: Rate| Rate {
            per_second: rate.per_second * scale,
            burst: rate.burst * scale,
        };
        Self {
            messages: Allowance::new(scaled(MESSAGES), now),
            bulk: Allowance::new(scaled(BULK), now),
            muted_until: now,
            mutes: 0,
            heard_at: now,
        }
    }
}

/// Every sender's rate limits.
pub struct Allowances {
    accounts: FastMap<Sender, Account>,
    /// A coordinator speaks for every other shard, so its allowances grow with their number.
    shards: u64,
}

impl Allowances {
    pub fn new(shards: u16) -> Self {
        Self {
            accounts: FastMap::default(),
            shards: shards.into(),
        }
    }

    /// Charges for a message, unless its sender is in debt for them.
    pub fn admit_message(&mut self, now: Millis, sender: Sender, cost_us: u64) -> bool {
        self.account(now, sender).messages.try_charge(now, cost_us)
    }

    /// Charges for a request, unless its sender is muted or in debt for bulk.
    pub fn admit_bulk(&mut self, now: Millis, sender: Sender, cost_us: u64) -> bool {
        !self.is_muted(now, sender) && self.account(now, sender).bulk.try_charge(now, cost_us)
    }

    /// Charges a peer for being sent a whole block, if it can pay.
    pub fn admit_request_for(
        &mut self,
        now: Millis,
        peer: ValidatorIndex,
        block: &ExecutedBlock,
    ) -> bool {
        self.admit_bulk(
            now,
            Sender::Peer(peer),
            block.body.item_count() as u64 * ITEM_US,
        )
    }

    /// Charges for a message with so many items that turned out to be of no use.
    pub fn charge_waste(&mut self, now: Millis, sender: Sender, items: usize) {
        // A debt that grew while it was being paid off would never end.
        (self.account(now, sender).bulk).try_charge(now, MESSAGE_US + items as u64 * ITEM_US);
    }

    pub fn is_muted(&self, now: Millis, sender: Sender) -> bool {
        (self.accounts.get(&sender)).is_some_and(|account| now < account.muted_until)
    }

    /// Whether a sender is muted or in debt.
    pub fn is_throttled(&self, now: Millis, sender: Sender) -> bool {
        (self.accounts.get(&sender)).is_some_and(|account| {
            now < account.muted_until
                || !account.messages.is_open(now)
                || !account.bulk.is_open(now)
        })
    }

    /// For what no honest sender sends.
    pub fn mute(&mut self, now: Millis, sender: Sender) {
        let account = self.account(now, sender);
        account.messages.charge(now, FINE_US);
        if account.muted_until <= now {
            account.muted_until = now.plus(backed_off_ms(MUTE_MS, account.mutes));
            account.mutes = account.mutes.saturating_add(1);
        }
    }

    pub fn credit_block(&mut self, now: Millis, block: &ExecutedBlock) {
        let emitted: usize = block.outbound.iter().map(|batch| batch.items.len()).sum();
        let items = block.body.item_count();
        let crossing = items - block.body.transfers().len() + emitted;
        for (sender, account) in &mut self.accounts {
            let earned_us = match sender {
                Sender::Peer(_) => items as u64 * PEER_BULK_PER_ITEM_US,
                Sender::Coordinator(_) => crossing as u64 * COORDINATOR_BULK_PER_ITEM_US,
            };
            account.bulk.credit(now, earned_us);
            account.messages.credit(now, MESSAGES_PER_BLOCK_US);
        }
    }

    fn account(&mut self, now: Millis, sender: Sender) -> &mut Account {
        let fresh = match sender {
            Sender::Coordinator(_) if !self.accounts.contains_key(&sender) => {
                (self.retire_a_coordinator()).unwrap_or_else(|| Account::new(now, 2 * self.shards))
            }
            _ => Account::new(now, 1),
        };
        let account = self.accounts.entry(sender).or_insert(fresh);
        account.heard_at = now;
        account
    }

    /// A coordinator picks its own id. Once the table is full, a new id takes over the account of
    /// the longest silent, so that changing ids earns nothing.
    fn retire_a_coordinator(&mut self) -> Option<Account> {
        let known: Vec<_> = (self.accounts.iter())
            .filter_map(|(sender, account)| match sender {
                Sender::Coordinator(id) => Some((account.heard_at, *id)),
                Sender::Peer(_) => None,
            })
            .collect();
        let (_, silent) = *(known.iter().min()).filter(|_| known.len() >= MAX_COORDINATORS)?;
        self.accounts.remove(&Sender::Coordinator(silent))
    }
}

/// The checks that a valid message can cause each time that it is sent. Others happen only once, or
/// end in a fine.
pub fn peer_message_cost_us(message: &PeerMessage) -> u64 {
    let signed = |certificates: usize| SIGNATURE_US + certificates as u64 * PAIRING_US;
    MESSAGE_US
        + match message {
            PeerMessage::Consensus(Message::Proposal(proposal)) => {
                let is_justified = proposal.justification != Justification::FirstView;
                signed(usize::from(is_justified) + proposal.parent_certificate.iter().len())
            }
            PeerMessage::Consensus(Message::Timeout(timeout)) => {
                signed(timeout.lock_certificate.iter().len())
            }
            _ => 0,
        }
}

pub fn coordinator_message_cost_us(message: &ToValidator) -> u64 {
    match message {
        // Each walks the lanes or a guess, and may be answered.
        ToValidator::Poll { .. } | ToValidator::Offer { .. } => 4 * MESSAGE_US,
        _ => MESSAGE_US,
    }
}

/// To answer `need` from a set of `held` members.
pub fn need_cost_us(need: &Need, held: usize) -> u64 {
    let named = match need {
        Need::Members(ids) => ids.len(),
        Need::Guess { .. } | Need::Ids => 0,
    };
    MESSAGE_US + (held + named) as u64 * ITEM_US
}

pub fn supply_len<T>(supply: &Supply<T>) -> usize {
    match supply {
        Supply::Members(members) => members.len(),
        Supply::Ids(ids) => ids.len(),
    }
}
