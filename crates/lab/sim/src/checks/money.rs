//! Checks that money is conserved, and that each transfer is debited and paid at most once.

use std::{collections::BTreeMap, sync::Arc};

use proxima_ledger::{
    Address, BatchNumber, Chain, ExecutedBlock, Lane, Outcome, ShardId, Status, TransferId,
};

use super::Violation;

/// Balances, escrows and value in flight, recomputed from the final blocks of all shards.
pub struct Money {
    chain: Arc<Chain>,
    /// As the transfers' outcomes leave them, which the blocks' writes must match.
    balances: BTreeMap<Address, i128>,
    nonces: BTreeMap<Address, u64>,
    escrows: BTreeMap<TransferId, u64>,
    /// The value of each batch that has been emitted and not applied.
    travelling: BTreeMap<(Lane, BatchNumber), u128>,
    statuses: BTreeMap<TransferId, Status>,
    /// All balances, escrows and travelling batches together. An overdraft adds to it.
    total: u128,
}

impl Money {
    pub(super) fn new(chain: Arc<Chain>) -> Self {
        let allocations = chain.genesis().allocations.iter();
        Self {
            total: allocations
                .clone()
                .map(|each| u128::from(each.balance))
                .sum(),
            balances: allocations
                .map(|each| (each.address, each.balance.into()))
                .collect(),
            nonces: BTreeMap::new(),
            escrows: BTreeMap::new(),
            travelling: BTreeMap::new(),
            statuses: BTreeMap::new(),
            chain,
        }
    }

    pub fn status(&self, id: &TransferId) -> Option<Status> {
        self.statuses.get(id).copied()
    }

    pub fn next_nonce(&self, sender: &Address) -> u64 {
        self.nonces.get(sender).copied().unwrap_or(0)
    }

    /// The batches that have been emitted and not applied.
    pub(super) fn travelling(&self) -> impl Iterator<Item = (Lane, BatchNumber)> {
        self.travelling.keys().copied()
    }

    /// Something that has begun to cross shards and has not ended.
    pub fn unfinished(&self) -> Option<String> {
        if let Some((lane, number)) = self.travelling.keys().next() {
            return Some(format!("batch {number} of lane {lane} is not applied"));
        }
        let in_flight = self
            .statuses
            .iter()
            .filter(|(_, status)| !status.is_final());
        let id = in_flight
            .map(|(id, _)| id)
            .chain(self.escrows.keys())
            .next()?;
        Some(format!("transfer {id} is in flight or in escrow"))
    }

    pub(super) fn apply(&mut self, block: &ExecutedBlock) -> Result<(), Violation> {
        for outcome in &block.outcomes {
            self.follow(block.header.shard, outcome)?;
        }
        for (address, account) in &block.accounts {
            if self.balances.get(address).copied().unwrap_or(0) != i128::from(account.balance) {
                return Err(Violation::Balance(*address));
            }
            self.nonces.insert(*address, account.nonce);
        }
        for (id, escrow) in &block.escrows {
            let earlier = match escrow {
                Some(escrow) => self.escrows.insert(*id, escrow.value()),
                None => self.escrows.remove(id),
            };
            self.total += u128::from(escrow.map_or(0, |escrow| escrow.value()));
            self.total -= u128::from(earlier.unwrap_or(0));
        }
        for batch in &block.header.inbound {
            let emitted = self.travelling.remove(&(batch.lane, batch.number));
            self.total -= emitted.ok_or(Violation::StrayBatch(batch.lane))?;
        }
        for batch in &block.outbound {
            let value = batch
                .items
                .iter()
                .map(|item| u128::from(item.item().value()));
            let name = (batch.commitment.lane, batch.commitment.number);
            let value = value.sum();
            self.total += value;
            self.total -= self.travelling.insert(name, value).unwrap_or(0);
        }
        self.check_supply()
    }

    /// Each transfer is debited at most once, and then paid out exactly once.
    fn follow(&mut self, shard: ShardId, outcome: &Outcome) -> Result<(), Violation> {
        let Outcome {
            id,
            status,
            transfer,
        } = *outcome;
        let is_senders_shard = self.chain.shard_of(&transfer.from) == shard;
        let (debited, paid) = match (self.statuses.insert(id, status), status) {
            (None, Status::Rejected) => (None, None),
            (None, Status::InFlight) => (Some(transfer.from), None),
            (None, Status::Settled) if is_senders_shard => (Some(transfer.from), Some(transfer.to)),
            (None, _) => return Err(Violation::PaidWithoutDebit(id)),
            (Some(Status::InFlight), Status::Settled) => (None, Some(transfer.to)),
            (Some(Status::InFlight), Status::Refunded) => (None, Some(transfer.from)),
            (Some(first), then) => return Err(Violation::Repeated { id, first, then }),
        };
        for (address, sign) in [(debited, -1), (paid, 1)] {
            if let Some(address) = address {
                let balance = self.balances.entry(address).or_default();
                self.total -= balance.unsigned_abs();
                *balance += sign * i128::from(transfer.amount);
                self.total += balance.unsigned_abs();
            }
        }
        Ok(())
    }

    fn check_supply(&self) -> Result<(), Violation> {
        let (found, supply) = (self.total, self.chain.supply());
        if found != u128::from(supply) {
            return Err(Violation::Supply { found, supply });
        }
        Ok(())
    }
}
