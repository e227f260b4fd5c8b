//! How transfers enter the pool: from users, and from peers.

use proxima_ledger::{Millis, SignedTransfer, VerifiedTransfer};

use super::{Action, Observation, Refusal, Replica, Submission};

impl Replica {
    /// Admits users' transfers, with an answer for each. One that is pooled already is accepted
    /// again and changes nothing.
    pub fn admit(
        &mut self,
        now: Millis,
        submissions: &[Submission],
    ) -> (Vec<Result<(), Refusal>>, Vec<Action>) {
        self.now = now;
        let is_syncing = !self.is_caught_up();
        let answers = (submissions.iter())
            .map(|submission| {
                if self.pool.contains(&submission.transfer.transfer_id()) {
                    return Ok(());
                }
                if is_syncing {
                    return Err(Refusal::Syncing);
                }
                self.admit_one(submission.transfer)
                    .inspect(|()| self.unspread.push(*submission))
            })
            .collect();
        (answers, self.settle())
    }

    /// Whether [`Replica::admit`] could take anything new. Shells ask before they verify signatures.
    pub fn has_room(&self) -> bool {
        self.pool.executable() < self.limits.pool_transfers
    }

    fn admit_one(&mut self, verified: VerifiedTransfer) -> Result<(), Refusal> {
        let transfer = verified.transfer();
        let home = self.seat.chain.shard_of(&transfer.from);
        if home != self.seat.shard {
            return Err(Refusal::WrongShard(home));
        }
        // There are no fees, so without this anyone could grow the state with fresh keys.
        let account = self
            .state
            .account(&transfer.from)
            .ok_or(Refusal::UnknownSender)?;
        if transfer.nonce < account.nonce {
            return Err(Refusal::NonceUsed {
                next: account.nonce,
            });
        }
        if transfer.amount > account.balance {
            return Err(Refusal::Unfunded {
                balance: account.balance,
            });
        }
        if let Some(lane) = self.seat.chain.lane_of(transfer)
            && self.outbox.weight(lane) >= self.limits.lane_backlog_items
        {
            return Err(Refusal::LaneBacklog(lane));
        }
        self.pool
            .insert(self.now, verified, &self.state, self.limits.pool_transfers)
    }

    /// Transfers that fail are left out. An id does not cover the signature, so nothing is ever
    /// taken for a repeat before it has verified.
    pub(super) fn verified(
        &self,
        transfers: &[SignedTransfer],
        limit: usize,
    ) -> Vec<VerifiedTransfer> {
        let transfers = transfers.get(..limit).unwrap_or(transfers);
        SignedTransfer::verify_all(transfers, self.seat.chain.id())
            .into_iter()
            .flatten()
            .collect()
    }

    /// Funds are not checked here: the peer may be a block ahead, and execution decides anyway.
    pub(super) fn on_gossip(&mut self, transfers: Vec<VerifiedTransfer>) {
        // Peers admit at the same time, each up to its own limit.
        let capacity = 2 * self.limits.pool_transfers;
        let mut dropped = 0;
        for transfer in transfers {
            if self.seat.chain.shard_of(&transfer.transfer().from) == self.seat.shard {
                let verdict = self.pool.insert(self.now, transfer, &self.state, capacity);
                dropped += usize::from(verdict == Err(Refusal::PoolFull));
            }
        }
        if dropped > 0 {
            self.observe(Observation::GossipDropped(dropped));
        }
    }
}
