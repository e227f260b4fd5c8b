//! Executing a block. Its validity and effects depend on its parent's state alone.

use std::collections::BTreeMap;

use proxima_digest::{
    Member, SetCommitment, merkle,
    sabotage::{Flaw, breaks},
    sort_key,
};

use crate::{
    Account, Address, BatchCommitment, BatchError, BatchNumber, Beacon, Body, CertificateError,
    Chain, Escrow, ExecutedBlock, FastMap, Hash, Header, Item, Lane, LaneCursors, LaneItem,
    MAX_AMOUNT, OutboundBatch, Outcome, State, Status, Transfer, TransferError, TransferId,
    ValidatorIndex, VerifiedBatch, VerifiedTransfer,
    ids::tagged_hash,
    journal::StateChecksum,
    order::{sort_by_id, sorted_by_key},
    outcome_leaf, settlement,
};

/// Each inbound batch carries a header and costs a pairing, so their number is limited too.
pub const MAX_INBOUND_BATCHES: usize = 64;

/// Why a block is not valid.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BlockError {
    #[error("its parent is not the latest final block")]
    Parent,
    #[error("its transfers or batches are not those that its header names")]
    Contents,
    #[error("executing it does not give its header")]
    Header,
    #[error("its proposer {0} is not in the shard")]
    Proposer(ValidatorIndex),
    #[error("its beacon is missing, out of turn, or not its proposer's")]
    Beacon,
    #[error("it consumes {found} items, and the limit is {limit}")]
    TooManyItems { found: usize, limit: usize },
    #[error("it applies {0} batches, and the limit is {MAX_INBOUND_BATCHES}")]
    TooManyBatches(usize),
    #[error("its certificate is not valid: {0}")]
    Certificate(#[from] CertificateError),
    #[error("one of its transfers is not valid: {0}")]
    Transfer(#[from] TransferError),
    #[error("the sender of transfer {0} lives in another shard")]
    ForeignSender(TransferId),
    #[error("transfer {id} has nonce {found}, and its sender's next is {expected}")]
    Nonce {
        id: TransferId,
        found: u64,
        expected: u64,
    },
    #[error("one of its inbound batches is not valid: {0}")]
    Batch(#[from] BatchError),
    #[error("lane {0} does not end at this shard")]
    Misrouted(Lane),
    #[error("it applies batch {found} of lane {lane}, whose next is {expected}")]
    Cursor {
        lane: Lane,
        found: BatchNumber,
        expected: BatchNumber,
    },
    #[error("transfer {0} has no escrow at the stage that its vote or ack needs")]
    Escrow(TransferId),
    #[error("the balance of {0} would pass {MAX_AMOUNT}")]
    Overflow(Address),
}

impl BlockError {
    /// Whether the same block could be valid on other accounts and escrows. If it is final, then
    /// the state is wrong, and not whoever sent it.
    pub fn depends_on_state(&self) -> bool {
        matches!(
            self,
            Self::Header | Self::Nonce { .. } | Self::Escrow(_) | Self::Overflow(_)
        )
    }

    pub(crate) fn check_size(chain: &Chain, items: usize, batches: usize) -> Result<(), Self> {
        if items > chain.block_items() {
            return Err(Self::TooManyItems {
                found: items,
                limit: chain.block_items(),
            });
        }
        if batches > MAX_INBOUND_BATCHES {
            return Err(Self::TooManyBatches(batches));
        }
        Ok(())
    }
}

impl State {
    /// Runs the next block without changing the state: inbound batches first, then the block's
    /// own transfers by sender and nonce.
    pub fn execute(
        &self,
        proposer: ValidatorIndex,
        body: Body,
    ) -> Result<ExecutedBlock, BlockError> {
        if !self.committee().contains(proposer) {
            return Err(BlockError::Proposer(proposer));
        }
        BlockError::check_size(self.chain(), body.item_count(), body.inbound().len())?;
        let beacon = self.next_beacon(proposer, body.beacon_proof)?;
        let mut run = Execution::on(self, body.item_count());
        for batch in body.inbound() {
            run.apply_batch(batch)?;
        }
        let mut transfers: Vec<_> = body.transfers().iter().collect();
        transfers.sort_unstable_by_key(|each| {
            let Transfer { from, nonce, .. } = each.transfer();
            (sort_key(&from.0), *nonce)
        });
        self.prefetch_accounts(transfers.iter().map(|each| &each.transfer().from));
        for transfer in transfers {
            run.send(transfer)?;
        }
        Ok(run.seal(proposer, beacon, body))
    }
}

/// The writes of a block so far, laid over its parent's state.
pub(crate) struct Execution<'a> {
    parent: &'a State,
    accounts: FastMap<Address, Account>,
    escrows: FastMap<TransferId, Option<Escrow>>,
    /// The checksum of the parent's values of `accounts`.
    replaced: StateChecksum,
    applied: LaneCursors,
    emitted: BTreeMap<Lane, Vec<LaneItem>>,
    outcomes: Vec<Outcome>,
}

impl<'a> Execution<'a> {
    fn on(parent: &'a State, items: usize) -> Self {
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

    /// The sender's side of a transfer.
    fn send(&mut self, verified: &VerifiedTransfer) -> Result<(), BlockError> {
        let (id, transfer) = (verified.transfer_id(), *verified.transfer());
        let chain = self.parent.chain();
        if chain.shard_of(&transfer.from) != self.parent.shard() {
            return Err(BlockError::ForeignSender(id));
        }
        let lane = chain.lane_of(&transfer);
        let refused_here = lane.is_none() && !self.accepts(&transfer);
        let sender = self.account_mut(transfer.from);
        if transfer.nonce != sender.nonce {
            return Err(BlockError::Nonce {
                id,
                found: transfer.nonce,
                expected: sender.nonce,
            });
        }
        sender.nonce += 1;
        match sender.balance.checked_sub(transfer.amount) {
            Some(rest) if !refused_here => sender.balance = rest,
            _ => {
                self.record(id, Status::Rejected, transfer);
                return Ok(());
            }
        }
        let Some(lane) = lane else {
            return self.settle(id, transfer);
        };
        let first = lane.mode.rules().settlement.begin(self, id, transfer);
        self.emit(lane, id, first);
        self.record(id, Status::InFlight, transfer);
        Ok(())
    }

    fn apply_batch(&mut self, batch: &VerifiedBatch) -> Result<(), BlockError> {
        let BatchCommitment { lane, number, .. } = batch.commitment();
        if lane.destination != self.parent.shard() {
            return Err(BlockError::Misrouted(lane));
        }
        let expected = self.applied.advance(lane);
        if number != expected && !breaks(Flaw::SkipCursorCheck) {
            return Err(BlockError::Cursor {
                lane,
                found: number,
                expected,
            });
        }
        (self.parent).prefetch_accounts(batch.items().iter().filter_map(LaneItem::payee));
        for item in batch.items() {
            let id = item.transfer_id();
            if let Some(reply) = settlement::receive(self, id, item.item())? {
                self.emit(lane.reverse(), id, reply);
            }
        }
        Ok(())
    }

    pub(crate) fn settle(&mut self, id: TransferId, transfer: Transfer) -> Result<(), BlockError> {
        self.record(id, Status::Settled, transfer);
        self.credit(transfer.to, transfer.amount)
    }

    pub(crate) fn refund(&mut self, id: TransferId, transfer: Transfer) -> Result<(), BlockError> {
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

    pub(crate) fn accepts(&self, transfer: &Transfer) -> bool {
        !transfer.existing_only
            || self.accounts.contains_key(&transfer.to)
            || self.parent.account(&transfer.to).is_some()
    }

    fn account_mut(&mut self, address: Address) -> &mut Account {
        self.accounts.entry(address).or_insert_with(|| {
            let before = self.parent.account(&address);
            if let Some(before) = &before {
                self.replaced = self.replaced + StateChecksum::of_account(&address, before);
            }
            before.unwrap_or_default()
        })
    }

    /// `None` forgets the transfer.
    pub(crate) fn set_escrow(&mut self, id: TransferId, escrow: Option<Escrow>) {
        self.escrows.insert(id, escrow);
    }

    pub(crate) fn escrow(&self, id: &TransferId) -> Option<Escrow> {
        self.escrows
            .get(id)
            .copied()
            .unwrap_or_else(|| self.parent.escrow(id))
    }

    fn emit(&mut self, lane: Lane, id: TransferId, item: Item) {
        self.emitted
            .entry(lane)
            .or_default()
            .push(LaneItem::of_transfer(item, id));
    }

    fn record(&mut self, id: TransferId, status: Status, transfer: Transfer) {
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

    fn seal(self, proposer: ValidatorIndex, beacon: Beacon, body: Body) -> ExecutedBlock {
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
        let outcomes = self.outcomes;
        ExecutedBlock {
            hash: header.hash(),
            header,
            body,
            accounts,
            escrows,
            checksum_change,
            outbound,
            outcomes,
        }
    }
}
