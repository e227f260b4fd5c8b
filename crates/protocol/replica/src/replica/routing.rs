//! Which part each event is for.

use proxima_ledger::{Height, ValidatorIndex};

use super::Replica;
use crate::{
    Action, Event, PeerMessage, Sender, SnapshotMessage,
    allowances::peer_message_cost_us,
    context::Context,
    lanes::{self, Lanes},
};

impl Replica {
    pub(super) fn route(&mut self, event: Event) {
        let Context { seat, now, .. } = &self.cx;
        match event {
            Event::Peer { from, message }
                if from != seat.index && seat.committee.contains(from) =>
            {
                self.block_sync.hear_peer(*now, from);
                self.on_peer(from, message);
            }
            Event::Submit(submissions) => {
                let is_syncing = !self.is_caught_up();
                let (pool, cx, facts) = self.pool();
                let answers = pool.admit(cx, facts, is_syncing, &submissions);
                cx.actions.push(Action::Answer(answers));
            }
            Event::Verified { from, verdict } => {
                let (pool, cx, facts) = self.pool();
                match verdict {
                    Ok(transfers) => pool.on_gossip(cx, facts, transfers),
                    // An honest peer passes on only what it has checked.
                    Err(cause) => cx.refuse(Sender::Peer(from), "gossiped transfer", cause),
                }
            }
            Event::Coordinator { from, message } => {
                self.with_lanes(|lanes, cx, facts| lanes.on_coordinator(cx, facts, from, message));
            }
            Event::Durable(number) => {
                self.cx.gate.mark_durable(number);
                self.cx.pacer.load.note_durable(self.cx.now, number);
            }
            Event::SnapshotBuilt(built) => {
                let (snapshots, cx, facts) = self.snapshots();
                snapshots.on_built(cx, facts, *built);
            }
            Event::SnapshotWritten => {
                let (snapshots, cx, facts) = self.snapshots();
                if let Some(installed) = snapshots.on_written(cx, facts) {
                    self.resume_from_snapshot(installed);
                }
            }
            Event::Backfilled {
                refusal,
                oldest_block,
                gap,
            } => {
                self.snapshots.note_backfilled(oldest_block);
                self.block_sync
                    .backfill
                    .on_stored(&mut self.cx, refusal, gap);
            }
            Event::OverBudget { keep_from } => self.snapshots.make_room(keep_from),
            Event::CoreWait(total) => {
                let shards = seat.chain.shard_count();
                (self.cx.pacer.load).note_core_wait(self.cx.now, total, shards);
            }
            Event::Peer { .. } | Event::Tick => {}
        }
    }

    fn on_peer(&mut self, from: ValidatorIndex, message: PeerMessage) {
        let (cx, sender) = (&mut self.cx, Sender::Peer(from));
        // The pool charges for gossip by how much of it is of no use.
        let is_heard = matches!(message, PeerMessage::Gossip(_))
            || ((cx.allowances).admit_message(cx.now, sender, peer_message_cost_us(&message))
                && !(message.is_bulk() && cx.allowances.is_muted(cx.now, sender)));
        if !is_heard {
            return;
        }
        match message {
            PeerMessage::Gossip(transfers) => {
                let (pool, cx, facts) = self.pool();
                let transfers = pool.screen_gossip(cx, facts, from, transfers);
                if !transfers.is_empty() {
                    cx.actions.push(Action::Verify { from, transfers });
                }
            }
            PeerMessage::Snapshot(message) => self.on_snapshot_message(from, message),
            PeerMessage::Probe { incarnation } => {
                self.startup.on_probe(cx, &self.head, from, incarnation);
            }
            PeerMessage::Standing {
                incarnation,
                tip,
                your_vote,
            } => {
                let (tip, vote) = (tip.map(|tip| *tip), your_vote.map(|vote| *vote));
                if let Some(height) = self.startup.on_standing(cx, from, incarnation, tip, vote) {
                    self.block_sync.note(from, height);
                }
            }
            PeerMessage::GetBlock { height, block } => {
                let (blocks, cx, _, facts) = self.blocks();
                if !blocks.serve(cx, facts, from, block) {
                    self.serve_stored_blocks(from, height);
                }
            }
            PeerMessage::GetBlocks { from: height } => {
                if !self
                    .block_sync
                    .serve_last_block(cx, &self.head, from, height)
                {
                    self.serve_stored_blocks(from, height);
                }
            }
            PeerMessage::Height {
                height,
                abstain_through,
            } => {
                (self.block_sync).on_height(cx, &self.engine, &self.head, from, height);
                self.startup.abstentions.note(from, abstain_through);
            }
            PeerMessage::Batch(batch) => {
                self.with_lanes(|lanes, cx, facts| {
                    lanes.on_relayed_batch(cx, facts, sender, *batch)
                });
            }
            PeerMessage::GetPastBlocks { last } => {
                cx.actions.push(Action::ServePastBlocks { to: from, last });
            }
            PeerMessage::PastBlocks { last, blocks } => {
                self.block_sync.backfill.on_page(cx, from, last, blocks);
            }
            _ if self.startup.is_probing() => {}
            PeerMessage::Consensus(message) => {
                self.startup.note_message(from, &message);
                let retry_ms = self.blocks.fetch_retry_ms(cx, &self.engine);
                (self.block_sync).on_consensus(
                    cx,
                    &mut self.engine,
                    &self.head,
                    retry_ms,
                    from,
                    message,
                );
            }
            PeerMessage::Need { block, need } => {
                let (blocks, cx, engine, facts) = self.blocks();
                blocks.on_need(cx, engine, facts, from, block, need);
            }
            PeerMessage::Supply { block, supply } => {
                self.blocks.on_supply(cx, &self.engine, from, block, supply);
            }
            PeerMessage::Block(block) => {
                let (blocks, cx, engine, facts) = self.blocks();
                if let Err(cause) = blocks.on_block(cx, engine, facts, from, *block) {
                    self.blame_for_final_block(sender, cause);
                }
            }
            PeerMessage::Blocks(page) => self.on_final_blocks(from, page),
        }
    }

    fn on_snapshot_message(&mut self, from: ValidatorIndex, message: SnapshotMessage) {
        if let SnapshotMessage::Offer { oldest_block, .. } = message
            && oldest_block > self.head.state.height().next()
        {
            self.block_sync.pass_over(from);
        }
        let (snapshots, cx, facts) = self.snapshots();
        if let Some(height) = snapshots.on_message(cx, facts, from, message) {
            self.block_sync.note(from, height);
        }
    }

    fn serve_stored_blocks(&mut self, to: ValidatorIndex, first: Height) {
        let (snapshots, cx, facts) = self.snapshots();
        snapshots.serve_blocks(cx, facts, to, first);
    }

    pub(super) fn with_lanes(&mut self, act: impl FnOnce(&mut Lanes, &mut Context, lanes::Facts)) {
        let facts = lanes::Facts {
            head: &self.head,
            pooled_transfers: self.pool.mempool.len(),
            syncing_batches: &self.snapshots.batches_to_prove(),
        };
        act(&mut self.lanes, &mut self.cx, facts);
    }
}
