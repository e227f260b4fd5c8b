//! How transfers enter the mempool: from users, and from peers.

use proxima_ledger::{Account, SignedTransfer, State, Transfer, ValidatorIndex, VerifiedTransfer};

use super::{Facts, Pool, mempool::Room};
use crate::{Observation, Refusal, Sender, Submission, context::Context};

/// Peers admit at the same time, each up to its own limits, so their gossip may fill this many
/// times as much.
const GOSSIP_SLACK: usize = 2;

impl Pool {
    /// Admits users' transfers, with an answer for each. One that is pooled already is accepted
    /// again and changes nothing.
    pub fn admit(
        &mut self,
        cx: &Context,
        facts: Facts,
        is_syncing: bool,
        submissions: &[Submission],
    ) -> Vec<Result<(), Refusal>> {
        let senders = submissions.iter().map(|it| &it.transfer.transfer().from);
        facts.head.state.prefetch_accounts(senders);
        submissions
            .iter()
            .map(|submission| {
                if self.mempool.contains(&submission.transfer.transfer_id()) {
                    return Ok(());
                }
                if is_syncing {
                    return Err(Refusal::Syncing);
                }
                self.admit_one(cx, facts, submission.transfer)
                    .inspect(|()| self.unspread.push(*submission))
            })
            .collect()
    }

    /// Whether it could admit anything new.
    pub fn has_room(&self, cx: &Context) -> bool {
        self.mempool.executable() < cx.limits.pool_transfers
    }

    /// Those of a peer's gossiped transfers that the mempool would take, and so are worth
    /// verifying.
    ///
    /// An id does not cover the signature, so a transfer counts as a repeat only of one that has
    /// verified, or of one in the same gossip, which stands or falls with it.
    pub fn screen_gossip(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        from: ValidatorIndex,
        mut transfers: Vec<SignedTransfer>,
    ) -> Vec<SignedTransfer> {
        let now = cx.now;
        let (sender, count) = (Sender::Peer(from), transfers.len());
        if cx.allowances.is_muted(now, sender) {
            transfers.clear();
        }
        (facts.head.state).prefetch_accounts(transfers.iter().map(|it| &it.transfer.from));
        let mut trial = self
            .mempool
            .trial(Room::new(cx.limits.pool_transfers, GOSSIP_SLACK));
        let mut dropped = 0;
        transfers.retain(|SignedTransfer { transfer, .. }| {
            let verdict = (self.check_gossiped(cx, facts, transfer))
                .and_then(|account| trial.insert(transfer, account.nonce));
            dropped += usize::from(verdict == Err(Refusal::PoolFull));
            verdict.is_ok()
        });
        if transfers.len() < count.max(1) {
            (cx.allowances).charge_waste(now, sender, count - transfers.len());
        }
        if dropped > 0 {
            cx.observe(Observation::GossipDropped(dropped));
        }
        transfers
    }

    pub fn on_gossip(&mut self, cx: &mut Context, facts: Facts, transfers: Vec<VerifiedTransfer>) {
        let room = Room::new(cx.limits.pool_transfers, GOSSIP_SLACK);
        let mut dropped = 0;
        (facts.head.state).prefetch_accounts(transfers.iter().map(|it| &it.transfer().from));
        for transfer in transfers {
            if self.check_gossiped(cx, facts, transfer.transfer()).is_ok() {
                let verdict = self
                    .mempool
                    .insert(cx.now, transfer, &facts.head.state, room);
                dropped += usize::from(verdict == Err(Refusal::PoolFull));
            }
        }
        if dropped > 0 {
            cx.observe(Observation::GossipDropped(dropped));
        }
    }

    fn admit_one(
        &mut self,
        cx: &Context,
        facts: Facts,
        verified: VerifiedTransfer,
    ) -> Result<(), Refusal> {
        let transfer = verified.transfer();
        let account = check_sender(&facts.head.state, transfer)?;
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
        facts
            .lanes
            .check_room(&cx.limits, &facts.head.state, transfer, 1)?;
        self.mempool.insert(
            cx.now,
            verified,
            &facts.head.state,
            Room::new(cx.limits.pool_transfers, 1),
        )
    }

    /// Funds are not checked: the peer may be a block ahead, and execution decides anyway.
    fn check_gossiped(
        &self,
        cx: &Context,
        facts: Facts,
        transfer: &Transfer,
    ) -> Result<Account, Refusal> {
        let account = check_sender(&facts.head.state, transfer)?;
        facts
            .lanes
            .check_room(&cx.limits, &facts.head.state, transfer, GOSSIP_SLACK)
            .map(|()| account)
    }
}

/// The account of a sender whose transfers this shard takes.
pub fn check_sender(state: &State, transfer: &Transfer) -> Result<Account, Refusal> {
    let home = state.chain().shard_of(&transfer.from);
    if home != state.shard() {
        return Err(Refusal::WrongShard(home));
    }
    // There are no fees, and even a rejected transfer creates its sender's account, so without
    // this anyone could grow the state with fresh keys. A key that anyone can sign for has
    // nothing to spend.
    (state.account(&transfer.from))
        .filter(|_| !transfer.from.is_small_order())
        .ok_or(Refusal::UnknownSender)
}
