//! What a block has written so far, and the header that those writes give.

use std::collections::BTreeMap;

use proxima_digest::{Member, SetCommitment, merkle};

use crate::{
    Account, Address, BatchCommitment, Beacon, BlockError, Body, Escrow, ExecutedBlock, FastMap,
    Hash, Header, Item, Lane, LaneCursors, LaneItem, MAX_AMOUNT, OutboundBatch, Outcome, State,
    StateChecksum, Status, Transfer, TransferId, ValidatorIndex, VerifiedBatch,
    header_tree::HeaderTree,
    ids::tagged_hash,
    order::{sort_by_id, sorted_by_key},
    outcome_leaf,
};

/// The writes of a block so far, laid over its parent's state.
pub(crate) struct Execution<'a> {
    pub parent: &'a State,
    accounts: FastMap<Address, Account>,
    escrows: FastMap<TransferId, Option<Escrow>>,
    /// The checksum of the parent's values of `accounts`.
    replaced: StateChecksum,
    pub applied: LaneCursors,
    emitted: BTreeMap<Lane, Vec<LaneItem>>,
    outcomes: Vec<Outcome>,
}

impl<'a> Execution<'a> {
    pub fn on(parent: &'a State, items: usize) -> Self {
        Self {
            parent,
            accounts: FastMap::with_capacity_and_hasher(items, Default::default()),
            escrows: FastMap::default(),
            replaced: StateChecksum::default(),
            applied: parent.tip().applied.clone(),
            emitted: BTreeMap::new(),
            outcomes: Vec::with_capacity(items),
        }
    }

    pub fn settle(&mut self, id: TransferId, transfer: Transfer) -> Result<(), BlockError> {
        self.record(id, Status::Settled, transfer);
        self.credit(transfer.to, transfer.amount)
    }

    pub fn refund(&mut self, id: TransferId, transfer: Transfer) -> Result<(), BlockError> {
        self.record(id, Status::Refunded, transfer);
        self.credit(transfer.from, transfer.amount)
    }

    fn credit(&mut self, address: Address, amount: u64) -> Result<(), BlockError> {
        let account = self.account_mut(address);
        account.balance = (account.balance.checked_add(amount))
            .filter(|balance| *balance <= MAX_AMOUNT)
            .ok_or(BlockError::Overflow(address))?;
        Ok(())
    }

    pub fn accepts(&self, transfer: &Transfer) -> bool {
        !transfer.existing_only
            || self.accounts.contains_key(&transfer.to)
            || self.parent.account(&transfer.to).is_some()
    }

    pub fn account_mut(&mut self, address: Address) -> &mut Account {
        self.accounts.entry(address).or_insert_with(|| {
            let before = self.parent.account(&address);
            if let Some(before) = &before {
                self.replaced = self.replaced + StateChecksum::of_account(&address, before);
            }
            before.unwrap_or_default()
        })
    }

    /// `None` forgets the transfer.
    pub fn set_escrow(&mut self, id: TransferId, escrow: Option<Escrow>) {
        self.escrows.insert(id, escrow);
    }

    pub fn escrow(&self, id: &TransferId) -> Option<Escrow> {
        self.escrows
            .get(id)
            .copied()
            .unwrap_or_else(|| self.parent.escrow(id))
    }

    pub fn emit(&mut self, lane: Lane, id: TransferId, item: Item) {
        self.emitted
            .entry(lane)
            .or_default()
            .push(LaneItem::of_transfer(item, id));
    }

    pub fn record(&mut self, id: TransferId, status: Status, transfer: Transfer) {
        self.outcomes.push(Outcome {
            id,
            status,
            transfer,
        });
    }

    fn checksum_change(&self) -> StateChecksum {
        let accounts = (self.accounts.iter()).map(|(key, it)| StateChecksum::of_account(key, it));
        let escrows = self.escrows.iter().map(|(id, after)| {
            let [after, before] = [*after, self.parent.escrow(id)]
                .map(|escrow| escrow.map(|it| StateChecksum::of_escrow(id, &it)));
            after.unwrap_or_default() - before.unwrap_or_default()
        });
        accounts.chain(escrows).sum::<StateChecksum>() - self.replaced
    }

    pub fn seal(self, proposer: ValidatorIndex, beacon: Beacon, body: Body) -> ExecutedBlock {
        let checksum_change = self.checksum_change();
        let parent = self.parent.tip();
        let mut sent = parent.sent.clone();
        let outbound: Vec<_> = (self.emitted.into_iter())
            .map(|(lane, mut items)| {
                sort_by_id(&mut items);
                let commitment = BatchCommitment {
                    lane,
                    number: sent.advance(lane),
                    items: SetCommitment::of(items.iter().map(Member::id)),
                };
                OutboundBatch {
                    commitment,
                    items: items.into(),
                }
            })
            .collect();
        let accounts = sorted_by_key(&self.accounts, |address| &address.0);
        let escrows = sorted_by_key(&self.escrows, |id| &id.0);
        let leaves: Vec<_> = self
            .outcomes
            .iter()
            .map(|each| outcome_leaf(each.id, each.status))
            .collect();
        let header = Header {
            shard: parent.shard,
            height: parent.height.next(),
            parent: self.parent.tip_hash(),
            proposer,
            benched: self.parent.leader_schedule().bench_under(proposer),
            beacon,
            transfers: body.commitment(),
            inbound: body
                .inbound()
                .iter()
                .map(VerifiedBatch::commitment)
                .collect(),
            outbound: outbound.iter().map(|batch| batch.commitment).collect(),
            applied: self.applied,
            sent,
            outcomes: Hash(merkle::root(&leaves)),
            state: Hash(tagged_hash(
                "proxima/state/v1",
                &(parent.state, &accounts, &escrows),
            )),
        };
        let tree = HeaderTree::of(&header, self.parent.chain());
        ExecutedBlock {
            hash: tree.hash,
            header,
            body,
            accounts,
            escrows,
            checksum_change,
            outbound,
            outcomes: self.outcomes,
            tree,
        }
    }
}
