//! Gives an archive the blocks below its oldest, while it votes.
//!
//! It goes from the newest backwards, and each block names its parent. So it needs no earlier state,
//! it can end wherever the peers' blocks or its own budget do, and all that it has fetched is served.
//! The replica only hears that the oldest block is older.

mod mailbox;
mod sources;

use std::{sync::Arc, time::Duration};

pub use mailbox::Mailbox;
use proxima_ledger::{
    BlockError, BlockHash, Chain, HeaderVerifier, Height, Millis, ShardId, ValidatorIndex, codec,
    exchange::Purpose,
    snapshot::{PastBlock, VerifiedPastBlock},
};
use proxima_net::{Network, Priority};
use proxima_replica::{PeerMessage, SYNC_PAGE_BLOCKS};
use proxima_service::{database::persist, links::validator_peer};
use proxima_store::{Gap, StoreError, ValidatorStore};
use tokio::{
    sync::Notify,
    task::spawn_blocking,
    time::{Instant, sleep, timeout},
};

use self::sources::{Reply, Sources};
use crate::{budget::Budget, faults::ArchiveGap, readiness::Readiness};

/// The pause while there is nobody to ask, or the validator is catching up.
const POLL: Duration = Duration::from_millis(500);
/// Fetched blocks are stored once they are this many, or have this many outcomes.
const WRITE_BLOCKS: usize = 256;
const WRITE_OUTCOMES: usize = 20_000;
/// Certificates cost less together. A verifier remembers 64, those of inbound batches among them.
const VERIFIED_TOGETHER: usize = 16;

pub struct Backfill<'a> {
    pub chain: &'a Arc<Chain>,
    pub seat: (ShardId, ValidatorIndex),
    pub store: &'a ValidatorStore,
    pub budget: Option<&'a Budget>,
    pub network: &'a Network,
    pub readiness: &'a Readiness,
    pub mailbox: &'a Mailbox,
    /// Rung when a state sync has passed over blocks.
    pub synced: &'a Notify,
    pub backfilled: &'a Notify,
    pub started: Instant,
}

impl Backfill<'_> {
    /// It returns only with an error that no retry can mend.
    pub async fn run(&self) -> StoreError {
        loop {
            tokio::select! {
                biased;
                () = self.synced.notified() => {}
                filled = self.fill() => match filled {
                    Ok(()) => self.synced.notified().await,
                    Err(error) => return error,
                },
            }
        }
    }

    async fn fill(&self) -> Result<(), StoreError> {
        let (shard, own) = self.seat;
        let members = self
            .chain
            .committee(shard)
            .into_iter()
            .flat_map(|it| it.members());
        let peers: Vec<_> = members.filter(|peer| *peer != own).collect();
        for peer in &peers {
            self.mailbox.listen_anew(*peer);
        }
        let mut sources = Sources::new(peers.into_iter());
        while let Some(gap) = persist("backfill", async || self.next_gap().await).await? {
            let last = *gap.heights.end();
            self.readiness.note_gap(Some(ArchiveGap {
                last,
                is_hopeless: sources.is_hopeless(last),
                awaited: sources.awaited(last),
            }));
            let blocks = self.fetch(&mut sources, gap).await;
            if !blocks.is_empty() {
                persist("backfill", async || self.store.backfill(&blocks).await).await?;
                self.backfilled.notify_one();
            }
        }
        self.readiness.note_gap(None);
        Ok(())
    }

    /// `None` if the store has all that it should keep.
    async fn next_gap(&self) -> Result<Option<Gap>, StoreError> {
        let gap = self.store.gap().await?;
        match self.budget {
            Some(budget) if gap.is_some() && !budget.has_room_for_older(self.store).await? => {
                Ok(None)
            }
            _ => Ok(gap),
        }
    }

    /// The gap's last blocks, newest first: enough for a write, or as many as come before a failure.
    async fn fetch(&self, sources: &mut Sources, mut gap: Gap) -> Vec<VerifiedPastBlock> {
        let most_outcomes = (self.budget).map_or(WRITE_OUTCOMES, Budget::outcomes_in_a_step);
        let (mut blocks, mut outcomes) = (Vec::<VerifiedPastBlock>::new(), 0);
        while blocks.len() < WRITE_BLOCKS
            && outcomes < most_outcomes.min(WRITE_OUTCOMES)
            && !gap.heights.is_empty()
        {
            let page = self.fetch_page(sources, &gap).await;
            let Some(oldest) = page.last().map(|it| &it.certified.block.header) else {
                break;
            };
            gap.heights = *gap.heights.start()..=Height(oldest.height.0 - 1);
            gap.last_hash = oldest.parent;
            outcomes += page.iter().map(|it| it.outcomes.len()).sum::<usize>();
            blocks.extend(page);
        }
        blocks
    }

    /// Asks one peer once.
    async fn fetch_page(&self, sources: &mut Sources, gap: &Gap) -> Vec<VerifiedPastBlock> {
        let (last, asked_at) = (*gap.heights.end(), self.now());
        // Catching up comes first.
        let next = (sources.next(asked_at, last)).filter(|_| self.readiness.check_ready().is_ok());
        let Some((peer, patience_ms)) = next else {
            sleep(POLL).await;
            return Vec::new();
        };
        let answer = self.mailbox.expect(peer, last);
        let (to, frame) = (
            validator_peer(self.seat.0, peer),
            codec::encode(&PeerMessage::GetPastBlocks { last }),
        );
        (self.network).send_as(to, Purpose::Sync.as_str(), frame.into(), Priority::InOrder);
        let answer = timeout(Duration::from_millis(patience_ms), answer).await;
        let waited_ms = self.now().since(asked_at);
        let (reply, blocks) = match answer {
            Ok(Ok(page)) if page.is_empty() => (Reply::Lacks, Vec::new()),
            Ok(Ok(page)) => match self.verify(page, gap).await {
                Ok(blocks) => (Reply::Blocks, blocks),
                Err(cause) => {
                    tracing::warn!("validator {peer} sent a past block that is not valid: {cause}");
                    (Reply::Invalid, Vec::new())
                }
            },
            _ if self.mailbox.listen_anew(peer) => (Reply::Withheld, Vec::new()),
            _ => (Reply::Silent, Vec::new()),
        };
        sources.note(self.now(), peer, last, reply, waited_ms);
        blocks
    }

    async fn verify(
        &self,
        mut page: Vec<PastBlock>,
        gap: &Gap,
    ) -> Result<Vec<VerifiedPastBlock>, BlockError> {
        let missing = gap.heights.end().0 - gap.heights.start().0 + 1;
        page.truncate(missing.min(SYNC_PAGE_BLOCKS as u64) as usize);
        let (chain, hash) = (self.chain.clone(), gap.last_hash);
        let verifying = spawn_blocking(move || verify_page(page, hash, chain));
        verifying.await.unwrap_or_else(|_| Ok(Vec::new()))
    }

    fn now(&self) -> Millis {
        Millis(u64::try_from(self.started.elapsed().as_millis()).unwrap_or(u64::MAX))
    }
}

fn verify_page(
    page: Vec<PastBlock>,
    mut hash: BlockHash,
    chain: Arc<Chain>,
) -> Result<Vec<VerifiedPastBlock>, BlockError> {
    let mut verifier = HeaderVerifier::new(chain);
    let mut verified = Vec::new();
    let mut page = page.into_iter();
    while page.len() > 0 {
        let group = Vec::from_iter(page.by_ref().take(VERIFIED_TOGETHER));
        let headers = Vec::from_iter(group.iter().map(|it| it.certified.certified_header()));
        verifier.verify_ahead(&headers);
        for block in group {
            let block = block.verify(hash, &mut verifier)?;
            hash = block.certified.block.header.parent;
            verified.push(block);
        }
    }
    Ok(verified)
}
