//! Executing a block. Its validity and effects depend on its parent's state alone.

use proxima_digest::{
    sabotage::{Flaw, breaks},
    sort_key,
};

use crate::{
    BatchCommitment, BlockError, Body, ExecutedBlock, LaneItem, State, Status, Transfer,
    ValidatorIndex, VerifiedBatch, VerifiedTransfer, execution::Execution, settlement,
};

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

impl Execution<'_> {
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
}
