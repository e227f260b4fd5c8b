//! What a shell may ask a replica between events. Nothing here changes it.

use proxima_consensus::Seat;
use proxima_ledger::{
    CertifiedBatch, Height, Millis, State, TransferId,
    exchange::{BatchId, ToCoordinator},
    snapshot::VerifiedManifest,
};

use super::Replica;
use crate::{ArchiveGap, Fault, ReplicaStatus, Sender, SnapshotStatus, snapshots::page_of_batches};

impl Replica {
    /// The time of the latest event.
    pub fn now(&self) -> Millis {
        self.cx.now
    }

    pub fn seat(&self) -> &Seat {
        &self.cx.seat
    }

    /// The state after the last final block, which may not be durable yet.
    pub fn state(&self) -> &State {
        &self.head.state
    }

    /// Whether it has caught up, votes, and hears from its shard.
    pub fn is_ready(&self) -> bool {
        self.is_caught_up()
            && self.engine.may_sign()
            && !self.is_cut_off()
            && !self.lanes.delays_readiness()
    }

    /// Whether its state is right, and recent enough to judge transfers by.
    pub fn is_caught_up(&self) -> bool {
        self.startup.is_over()
            && !self.snapshots.has_diverged()
            && !(self.block_sync).is_lagging(&self.seat().committee, self.state().height())
    }

    /// Whether the shard may be going on without this validator, which would never know.
    pub fn is_cut_off(&self) -> bool {
        self.block_sync.is_cut_off(&self.cx)
    }

    /// Whether it could admit any new transfer. Shells ask before they verify signatures.
    pub fn has_room(&self) -> bool {
        self.pool.has_room(&self.cx)
    }

    /// Whether a sender is muted or in debt. A shell then reads its link slowly.
    pub fn is_throttled(&self, sender: Sender) -> bool {
        self.cx.allowances.is_throttled(self.cx.now, sender)
    }

    /// The time of the last hints that must reach the coordinator before this message does. It may
    /// overtake later ones, and with `None` all of them.
    pub fn last_hints_needed(&self, message: &ToCoordinator) -> Option<Millis> {
        let ToCoordinator::Offer(offer) = message else {
            return None;
        };
        self.lanes.outbox().get(offer.batch_id()?)?.hinted_by
    }

    pub fn is_pending(&self, id: &TransferId) -> bool {
        self.pool.mempool.contains(id)
    }

    /// Whether the destination is proven to have dealt with a transfer that was debited at `height`.
    pub fn is_delivered(&self, id: TransferId, height: Height) -> bool {
        self.state().escrow(&id).is_none() && !self.lanes.outbox().holds(height, id)
    }

    /// Whether this shard still holds the money of a transfer that no block from `oldest_block` on records.
    pub fn holds_money_of(&self, id: TransferId, oldest_block: Height) -> bool {
        (self.lanes.outbox()).holds_money_of(self.state(), id, oldest_block)
    }

    /// A lane's undelivered batches from `first` on, as many as one answer may hold.
    pub fn undelivered_batches(&self, first: BatchId) -> Vec<CertifiedBatch> {
        page_of_batches(self.lanes.outbox(), self.state().height(), &[first])
    }

    /// The snapshots that its store holds, oldest first.
    pub fn held_snapshots(&self) -> Vec<VerifiedManifest> {
        self.snapshots.held()
    }

    pub fn snapshot_status(&self) -> SnapshotStatus {
        self.snapshots.status(self.cx.now, self.state())
    }

    pub fn archive_gap(&self) -> Option<ArchiveGap> {
        self.block_sync.backfill.gap()
    }

    /// Whether it may lack old blocks that it should keep, and that a peer could still send.
    pub fn is_backfilling(&self) -> bool {
        self.block_sync.backfill.is_under_way()
    }

    pub fn faults(&self) -> Vec<Fault> {
        let lost_quorum = || self.startup.lost_quorum(&self.cx, &self.engine);
        let of_shard = [
            self.snapshots.fault(),
            self.startup.awaited_peers(&self.cx),
            self.is_caught_up().then(lost_quorum).flatten(),
        ];
        let of_lanes = (self.lanes).faults(self.cx.now, self.state().tip(), self.current_at());
        of_shard.into_iter().flatten().chain(of_lanes).collect()
    }

    /// Only a validator that hears its peers, and no news from them, knows that it is current.
    fn current_at(&self) -> Option<Millis> {
        let committee = &self.seat().committee;
        if !self.startup.is_over() || self.block_sync.is_behind(committee, self.state().height()) {
            None
        } else if committee.quorum() == committee.size() {
            Some(self.cx.now)
        } else {
            Some(self.block_sync.last_heard())
        }
    }

    /// It walks the escrows and the outbox, so it is for scrapes and not for every event.
    pub fn status(&self) -> ReplicaStatus {
        let (state, mempool, inbox) = (self.state(), &self.pool.mempool, self.lanes.inbox());
        ReplicaStatus {
            height: state.height(),
            hash: state.tip_hash(),
            view: self.engine.view(),
            leader: self.engine.leader(),
            is_ready: self.is_ready(),
            executable_transfers: mempool.executable(),
            waiting_transfers: mempool.waiting(),
            hints: inbox.hints.len(),
            inbox_batches: inbox.whole_count(),
            escrows: state.escrow_count(),
            escrowed_value: state.escrow_total(),
            outbound: self.lanes.outbox().lanes(state.tip()),
            inbound: state.tip().applied.iter().collect(),
            reputation: self.blocks.reputation(),
        }
    }
}
