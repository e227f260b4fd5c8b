//! How transfers enter the mempool: from users, and from peers.

use proxima_ledger::{
    Account, ExecutedBlock, Millis, SignedTransfer, Transfer, TransferError, ValidatorIndex,
    VerifiedTransfer,
};

use crate::{
    Action, Observation, Refusal, Replica, Sender, Submission, cursors::may_be_answered,
    mempool::Room,
};

/// Peers admit at the same time, each up to its own limits, so their gossip may fill this many
/// times as much.
const GOSSIP_SLACK: usize = 2;
/// The batches that a shard may have sent back, and this one not applied, before it is sent nothing
/// more that it might have to answer.
const MAX_UNRECEIVED_BATCHES: u64 = 256;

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
        let senders = submissions.iter().map(|it| &it.transfer.transfer().from);
        self.state.prefetch_accounts(senders);
        let answers = (submissions.iter())
            .map(|submission| {
                if self.mempool.contains(&submission.transfer.transfer_id()) {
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

    /// Whether [`Replica::admit`] could take anything new. Shells ask before they verify
    /// signatures.
    pub fn has_room(&self) -> bool {
        self.mempool.executable() < self.limits.pool_transfers
    }

    /// Those of a peer's gossiped transfers that the mempool would take, and so are worth
    /// verifying. A shell verifies them on another thread, and reports [`super::Event::Gossip`] or
    /// calls [`Replica::refuse_gossip`].
    ///
    /// An id does not cover the signature, so a transfer counts as a repeat only of one that has
    /// verified, or of one in the same gossip, which stands or falls with it.
    pub fn screen_gossip(
        &mut self,
        now: Millis,
        from: ValidatorIndex,
        mut transfers: Vec<SignedTransfer>,
    ) -> (Vec<SignedTransfer>, Vec<Action>) {
        self.now = now;
        self.block_sync.hear_peer(now);
        let (sender, count) = (Sender::Peer(from), transfers.len());
        if self.allowances.is_muted(now, sender) {
            transfers.clear();
        }
        (self.state).prefetch_accounts(transfers.iter().map(|it| &it.transfer.from));
        let mut trial = self.mempool.trial(self.room(GOSSIP_SLACK));
        let mut dropped = 0;
        transfers.retain(|SignedTransfer { transfer, .. }| {
            let verdict = (self.check_gossiped(transfer))
                .and_then(|account| trial.insert(transfer, account.nonce));
            dropped += usize::from(verdict == Err(Refusal::PoolFull));
            verdict.is_ok()
        });
        if transfers.len() < count.max(1) {
            (self.allowances).charge_waste(now, sender, count - transfers.len());
        }
        if dropped > 0 {
            self.observe(Observation::GossipDropped(dropped));
        }
        (transfers, std::mem::take(&mut self.actions))
    }

    /// Mutes a peer whose gossip did not verify. An honest one passes on only what it has checked.
    pub fn refuse_gossip(&mut self, from: ValidatorIndex, cause: TransferError) -> Vec<Action> {
        self.refuse(Sender::Peer(from), "gossiped transfer", cause);
        std::mem::take(&mut self.actions)
    }

    /// All that a shell does with gossip, on this thread.
    pub(crate) fn on_unverified_gossip(
        &mut self,
        from: ValidatorIndex,
        transfers: Vec<SignedTransfer>,
    ) {
        let (wanted, actions) = self.screen_gossip(self.now, from, transfers);
        self.actions = actions;
        match SignedTransfer::verify_together(&wanted, self.seat.chain.id()) {
            Ok(verified) => self.on_gossip(verified),
            Err(cause) => self.actions = self.refuse_gossip(from, cause),
        }
    }

    pub(crate) fn on_gossip(&mut self, transfers: Vec<VerifiedTransfer>) {
        let room = self.room(GOSSIP_SLACK);
        let mut dropped = 0;
        (self.state).prefetch_accounts(transfers.iter().map(|it| &it.transfer().from));
        for transfer in transfers {
            if self.check_gossiped(transfer.transfer()).is_ok() {
                let verdict = self.mempool.insert(self.now, transfer, &self.state, room);
                dropped += usize::from(verdict == Err(Refusal::PoolFull));
            }
        }
        if dropped > 0 {
            self.observe(Observation::GossipDropped(dropped));
        }
    }

    /// Why this validator does not vote for a block although it is valid. An honest leader's
    /// mempool holds nothing of the kind, unless it is behind or has not heard that a lane is
    /// broken.
    pub(crate) fn objection_to(&self, block: &ExecutedBlock) -> Option<String> {
        let senders = block.body.transfers().iter().map(|each| {
            let refusal = self.check_sender(each.transfer()).err()?;
            Some(format!("it has transfer {}: {refusal}", each.transfer_id()))
        });
        let lanes = block.outbound.iter().map(|batch| {
            let lane = batch.commitment.lane;
            (self.cursors.is_overtaken(lane))
                .then(|| format!("its batch on lane {lane} has a number that is applied already"))
        });
        senders.chain(lanes).flatten().next()
    }

    fn admit_one(&mut self, verified: VerifiedTransfer) -> Result<(), Refusal> {
        let transfer = verified.transfer();
        let account = self.check_sender(transfer)?;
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
        self.check_lane(transfer, 1)?;
        self.mempool
            .insert(self.now, verified, &self.state, self.room(1))
    }

    /// Funds are not checked: the peer may be a block ahead, and execution decides anyway.
    fn check_gossiped(&self, transfer: &Transfer) -> Result<Account, Refusal> {
        let account = self.check_sender(transfer)?;
        self.check_lane(transfer, GOSSIP_SLACK).map(|()| account)
    }

    fn check_sender(&self, transfer: &Transfer) -> Result<Account, Refusal> {
        let home = self.seat.chain.shard_of(&transfer.from);
        if home != self.seat.shard {
            return Err(Refusal::WrongShard(home));
        }
        // There are no fees, and even a rejected transfer creates its sender's account, so without
        // this anyone could grow the state with fresh keys. A key that anyone can sign for has
        // nothing to spend.
        (self.state.account(&transfer.from))
            .filter(|_| !transfer.from.is_small_order())
            .ok_or(Refusal::UnknownSender)
    }

    fn check_lane(&self, transfer: &Transfer, slack: usize) -> Result<(), Refusal> {
        let Some(lane) = self.seat.chain.lane_of(transfer) else {
            return Ok(());
        };
        self.cursors.check(lane, transfer)?;
        if self.outbox.backlog(lane) >= slack * self.limits.lane_backlog_items {
            return Err(Refusal::LaneBacklog(lane));
        }
        let replies = lane.reverse();
        let unreceived = (self.outbox.sent_back(replies).0)
            .saturating_sub(self.state.tip().applied.get(replies).0);
        if may_be_answered(transfer) && unreceived >= slack as u64 * MAX_UNRECEIVED_BATCHES {
            return Err(Refusal::LaneBacklog(replies));
        }
        Ok(())
    }

    fn room(&self, slack: usize) -> Room {
        Room::new(self.limits.pool_transfers, slack)
    }
}
