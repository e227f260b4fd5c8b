//! Checks that money is conserved, and that each transfer is debited and paid at most once.

use std::{collections::BTreeMap, sync::Arc};

use proxima_ledger::{
    Address, BatchNumber, Chain, ExecutedBlock, FastMap, Lane, Outcome, ShardId, Status, TransferId,
};

use super::Violation;

/// Balances, escrows and value in flight, recomputed from the final blocks of all shards.
pub struct Money {
    chain: Arc<Chain>,
    /// As the transfers' outcomes leave them, which the blocks' writes must match.
    balances: FastMap<Address, i128>,
    /// Each sender's next. They tell a repeat of a transfer whose end is forgotten.
    nonces: FastMap<Address, u64>,
    escrows: FastMap<TransferId, u64>,
    /// The value of each batch that has been emitted and not applied.
    travelling: BTreeMap<(Lane, BatchNumber), u128>,
    in_flight: FastMap<TransferId, Status>,
    ended: FastMap<TransferId, Status>,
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
            nonces: FastMap::default(),
            escrows: FastMap::default(),
            travelling: BTreeMap::new(),
            in_flight: FastMap::default(),
            ended: FastMap::default(),
            chain,
        }
    }

    pub fn status(&self, id: &TransferId) -> Option<Status> {
        self.ended.get(id).or(self.in_flight.get(id)).copied()
    }

    pub fn next_nonce(&self, sender: &Address) -> u64 {
        self.nonces.get(sender).copied().unwrap_or(0)
    }

    /// The batches that have been emitted and not applied.
    pub(super) fn travelling(&self) -> impl Iterator<Item = (Lane, BatchNumber)> {
        self.travelling.keys().copied()
    }

    pub(super) fn is_travelling(&self, batch: (Lane, BatchNumber)) -> bool {
        self.travelling.contains_key(&batch)
    }

    /// A transfer that ends again is then caught as one that was never debited, or by its nonce.
    pub(super) fn forget_ended(&mut self) {
        self.ended.clear();
    }

    pub(super) fn retained(&self) -> usize {
        self.in_flight.len() + self.ended.len() + self.escrows.len() + self.travelling.len()
    }

    /// Something that has begun to cross shards and has not ended.
    pub fn unfinished(&self) -> Option<String> {
        if let Some((lane, number)) = self.travelling.keys().next() {
            return Some(format!("batch {number} of lane {lane} is not applied"));
        }
        let id = (self.in_flight.keys().min()).or_else(|| self.escrows.keys().min())?;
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
        let earlier = (self.in_flight.remove(&id)).or_else(|| self.ended.get(&id).copied());
        if status.is_final() {
            self.ended.insert(id, status);
        } else {
            self.in_flight.insert(id, status);
        }
        let (debited, paid) = match (earlier, status) {
            (None, Status::Rejected) => (None, None),
            (None, Status::InFlight) => (Some(transfer.from), None),
            (None, Status::Settled) if is_senders_shard => (Some(transfer.from), Some(transfer.to)),
            (None, _) => return Err(Violation::PaidWithoutDebit(id)),
            (Some(Status::InFlight), Status::Settled) => (None, Some(transfer.to)),
            (Some(Status::InFlight), Status::Refunded) => (None, Some(transfer.from)),
            (Some(first), then) => return Err(Violation::Repeated { id, first, then }),
        };
        if earlier.is_none() {
            let next = self.nonces.entry(transfer.from).or_default();
            if transfer.nonce < *next {
                return Err(Violation::SpentNonce(id));
            }
            *next = transfer.nonce + 1;
        }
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

#[cfg(test)]
mod tests {
    use proxima_ledger::{Mode, Transfer};

    use super::*;
    use crate::{NetworkSpec, scenario::Accounts};

    #[test]
    fn a_transfer_whose_end_is_forgotten_can_neither_run_nor_be_paid_again() {
        let (accounts, [source, destination]) = (Accounts::new(2), [ShardId(0), ShardId(1)]);
        let chain = NetworkSpec::new(2, 1)
            .chain(accounts.allocations())
            .unwrap();
        let transfer = Transfer {
            from: accounts.key(source, 0).address(),
            to: accounts.key(destination, 0).address(),
            amount: 1,
            nonce: 0,
            mode: Mode::Receipt,
            existing_only: false,
        };
        let id = transfer.id(chain.id());
        let outcome = |status| Outcome {
            id,
            status,
            transfer,
        };
        for (shard, status, violation) in [
            (source, Status::InFlight, Violation::SpentNonce(id)),
            (source, Status::Settled, Violation::SpentNonce(id)),
            (source, Status::Rejected, Violation::SpentNonce(id)),
            (source, Status::Refunded, Violation::PaidWithoutDebit(id)),
            (
                destination,
                Status::Settled,
                Violation::PaidWithoutDebit(id),
            ),
        ] {
            let mut money = Money::new(chain.clone());
            money.follow(source, &outcome(Status::InFlight)).unwrap();
            money.forget_ended();
            money
                .follow(destination, &outcome(Status::Settled))
                .unwrap();
            money.forget_ended();
            assert_eq!(money.retained(), 0);
            assert_eq!(money.follow(shard, &outcome(status)), Err(violation));
        }
    }
}
