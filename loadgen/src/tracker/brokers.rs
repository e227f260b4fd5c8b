//! The brokers' side of a run: each pays a second leg once it has been paid the first.

use std::collections::{BTreeMap, HashMap};

use proxima_ledger::{AccountKey, Address, ChainId, ShardId, Transfer};
use serde::Serialize;

use super::{Job, Onward};
use crate::{signing::Sign, workload::Workload};

/// What a broker holds in one shard for other people's transfers.
#[derive(Debug)]
struct Stake {
    broker: String,
    shard: ShardId,
    key: AccountKey,
    /// Less what it has signed away.
    balance: u64,
    nonce: u64,
}

/// A broker that took first legs and could not pay their second.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct DryBroker {
    pub broker: String,
    pub shard: ShardId,
    pub unpaid: u64,
}

#[derive(Debug)]
pub(crate) struct Brokers {
    chain: ChainId,
    sign: Sign,
    stakes: HashMap<Address, Stake>,
    unpaid: BTreeMap<(String, ShardId), u64>,
}

impl Brokers {
    /// `keys` are those of the workload's seats.
    pub fn new(workload: &Workload, keys: &[AccountKey], chain: ChainId, sign: Sign) -> Self {
        let stakes = workload.stakes().map(|(index, broker)| {
            let (seat, key) = (workload.seats()[index], keys[index].clone());
            let stake = Stake {
                broker: broker.to_owned(),
                shard: seat.shard,
                key,
                balance: seat.funds,
                nonce: 0,
            };
            (stake.key.address(), stake)
        });
        Self {
            chain,
            sign,
            stakes: stakes.collect(),
            unpaid: BTreeMap::new(),
        }
    }

    /// The second leg of a first that has settled. `None` if its broker has run dry.
    pub(super) fn pass_on(&mut self, first: &Transfer, onward: Onward) -> Option<Job> {
        let paid = self.stakes.get_mut(&first.to)?;
        paid.balance = paid.balance.saturating_add(first.amount);
        let payer = self.stakes.get_mut(&onward.payer)?;
        let Some(rest) = payer.balance.checked_sub(first.amount) else {
            *self
                .unpaid
                .entry((payer.broker.clone(), payer.shard))
                .or_default() += 1;
            return None;
        };
        let transfer = Transfer {
            from: onward.payer,
            to: onward.to,
            nonce: payer.nonce,
            ..*first
        };
        (payer.balance, payer.nonce) = (rest, payer.nonce + 1);
        Some(Job {
            id: transfer.id(self.chain),
            signed: (self.sign)(&payer.key, transfer, self.chain),
            crosses: false,
            hint: true,
        })
    }

    pub(super) fn into_dry(self) -> Vec<DryBroker> {
        let dry = |((broker, shard), unpaid)| DryBroker {
            broker,
            shard,
            unpaid,
        };
        self.unpaid.into_iter().map(dry).collect()
    }
}
