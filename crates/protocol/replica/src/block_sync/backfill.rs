//! Block sync downwards: an archive fetches the blocks below its oldest, while it votes.
//!
//! It goes from the newest backwards, and each block names its parent. So it needs no earlier state,
//! it can end wherever the peers' blocks or its own budget do, and all that it has fetched is served.

use std::{collections::BTreeSet, mem};

use proxima_consensus::Recipients;
use proxima_ledger::{
    BlockError, Height, Millis, ValidatorIndex,
    snapshot::{Gap, PastBlock, PastPage},
};

use super::sources::{Reply, Sources};
use crate::{Action, PeerMessage, SYNC_PAGE_BLOCKS, Sender, blocks::item_count, context::Context};

/// The blocks that an archive lacks, and its hope of getting them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ArchiveGap {
    pub last: Height,
    /// Whether every peer has failed to send that block.
    pub is_hopeless: bool,
    /// The peers that are down, if no other has it.
    pub awaited: Vec<ValidatorIndex>,
}

/// One request for the page that ends at `last`.
#[derive(Clone, Copy)]
struct Request {
    peer: ValidatorIndex,
    last: Height,
    sent_at: Millis,
}

#[derive(Default)]
enum Stage {
    #[default]
    Idle,
    Asking {
        request: Request,
        until: Millis,
    },
    /// The shell is storing the page that came after so many milliseconds, or only looking for a gap.
    Storing(Option<(Request, u64)>),
}

#[derive(Default)]
pub struct Backfill {
    gap: Option<Gap>,
    /// Whether the store may have a newer gap than `gap`.
    must_look: bool,
    stage: Stage,
    sources: Sources,
    /// The peers that have sent anything at all since they last failed to answer.
    heard: BTreeSet<ValidatorIndex>,
    /// When a peer that is no hope may be asked again, if there is no other.
    retry_at: Option<Millis>,
}

impl Backfill {
    /// To be called when an archive's store may have a new gap.
    pub fn restart(&mut self, cx: &Context) {
        let peers = (cx.seat.committee.members()).filter(|peer| *peer != cx.seat.index);
        self.sources = Sources::new(peers);
        self.heard.clear();
        self.must_look = true;
        if let Stage::Asking { .. } = self.stage {
            self.stage = Stage::Idle;
        }
    }

    pub(super) fn hear(&mut self, peer: ValidatorIndex) {
        if self.gap.is_some() {
            self.heard.insert(peer);
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Millis> {
        match self.stage {
            Stage::Asking { until, .. } => Some(until),
            Stage::Idle | Stage::Storing(_) => self.retry_at,
        }
    }

    pub fn gap(&self) -> Option<ArchiveGap> {
        let last = *self.gap.as_ref()?.heights.end();
        Some(ArchiveGap {
            last,
            is_hopeless: self.sources.is_hopeless(last),
            awaited: self.sources.awaited(last),
        })
    }

    /// Whether the store may lack blocks that a peer could still send.
    pub fn is_under_way(&self) -> bool {
        self.must_look
            || matches!(self.stage, Stage::Storing(_))
            || (self.gap.as_ref()).is_some_and(|gap| !self.sources.is_hopeless(*gap.heights.end()))
    }

    /// Takes the next step. It asks nobody while the validator `must_wait`, since catching up comes first.
    pub(super) fn advance(&mut self, cx: &mut Context, must_wait: bool) {
        self.retry_at = None;
        match self.stage {
            Stage::Asking { request, until } if until <= cx.now => {
                let reply = if self.heard.remove(&request.peer) {
                    Reply::Withheld
                } else {
                    Reply::Silent
                };
                self.end(cx.now, request, reply, cx.now.since(request.sent_at));
            }
            Stage::Asking { .. } | Stage::Storing(_) => return,
            Stage::Idle => {}
        }
        if mem::take(&mut self.must_look) {
            self.stage = Stage::Storing(None);
            return cx.actions.push(Action::Backfill(None));
        }
        let Some(gap) = self.gap.as_ref().filter(|_| !must_wait) else {
            return;
        };
        let (last, sent_at) = (*gap.heights.end(), cx.now);
        let Some((peer, patience_ms)) = self.sources.next(sent_at, last) else {
            self.retry_at = self.sources.next_turn();
            return;
        };
        self.stage = Stage::Asking {
            request: Request {
                peer,
                last,
                sent_at,
            },
            until: sent_at.plus(patience_ms),
        };
        cx.send(Recipients::one(peer), PeerMessage::GetPastBlocks { last });
    }

    pub fn on_page(
        &mut self,
        cx: &mut Context,
        from: ValidatorIndex,
        last: Height,
        mut blocks: Vec<PastBlock>,
    ) {
        let (request, gap) = match (&self.stage, &self.gap) {
            (Stage::Asking { request, .. }, Some(gap))
                if (request.peer, request.last) == (from, last) =>
            {
                (*request, gap.clone())
            }
            _ => {
                let items = blocks.iter().map(|it| item_count(&it.certified.block));
                return (cx.allowances).charge_waste(cx.now, Sender::Peer(from), items.sum());
            }
        };
        let waited_ms = cx.now.since(request.sent_at);
        if blocks.is_empty() {
            return self.end(cx.now, request, Reply::Lacks, waited_ms);
        }
        blocks.truncate(SYNC_PAGE_BLOCKS);
        self.stage = Stage::Storing(Some((request, waited_ms)));
        (cx.actions).push(Action::Backfill(Some(PastPage { gap, blocks })));
    }

    pub fn on_stored(&mut self, cx: &mut Context, refusal: Option<BlockError>, gap: Option<Gap>) {
        self.gap = gap;
        let Stage::Storing(Some((request, waited_ms))) = mem::take(&mut self.stage) else {
            return;
        };
        let reply = refusal.map_or(Reply::Blocks, |cause| {
            cx.refuse(Sender::Peer(request.peer), "past block", cause);
            Reply::Invalid
        });
        self.end(cx.now, request, reply, waited_ms);
    }

    fn end(&mut self, now: Millis, request: Request, reply: Reply, waited_ms: u64) {
        self.stage = Stage::Idle;
        (self.sources).note(now, request.peer, request.last, reply, waited_ms);
    }
}
