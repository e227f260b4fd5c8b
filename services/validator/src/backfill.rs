//! Gives an archive the blocks that its state sync passed over, while it votes.
//!
//! Outcomes and history come from executing blocks, so they are replayed from genesis on a state of
//! their own. The replica needs none of this, and only hears when a gap has closed.

use std::{ops::RangeInclusive, time::Duration};

use proxima_ledger::{
    Allowance, CertifiedBlock, FinalBlock, HeaderVerifier, Height, Millis, Rate, State,
    ValidatorIndex, backed_off_ms, codec,
};
use proxima_net::{Network, Priority};
use proxima_replica::{PeerMessage, SYNC_PAGE_BLOCKS, SYNC_PAGE_BYTES};
use proxima_service::{database::persist, links::validator_peer};
use proxima_store::{StoreError, ValidatorStore};
use tokio::{
    sync::{Mutex, Notify, oneshot},
    task::spawn_blocking,
    time::{Instant, sleep, timeout},
};

use crate::readiness::Readiness;

/// Pages asked of one peer. It is half of what a peer allows, which leaves room for the replica's.
const PAGES: Rate = Rate {
    per_second: 1,
    burst: 10,
};
const ANSWER_WAIT_MS: u64 = 1_000;
const POLL: Duration = Duration::from_millis(100);
/// Replayed blocks are stored once they are this many, or have this many items.
const WRITE_BLOCKS: usize = 256;
const WRITE_ITEMS: usize = 20_000;

type Page = Vec<CertifiedBlock>;

/// The one page that the backfill is waiting for.
#[derive(Default)]
pub struct AwaitedPage(Mutex<Option<(ValidatorIndex, Height, oneshot::Sender<Page>)>>);

impl AwaitedPage {
    /// Takes the page if it is that one, and gives any other back.
    pub async fn offer(&self, from: ValidatorIndex, page: Page) -> Option<Page> {
        let first = page.first().map(|first| first.block.header.height);
        let mut awaited = self.0.lock().await;
        match awaited.take_if(|(peer, height, _)| (*peer, Some(*height)) == (from, first)) {
            Some((.., waiter)) => waiter.send(page).ok().and(None),
            None => Some(page),
        }
    }
}

struct Source {
    peer: ValidatorIndex,
    pages: Allowance,
    failures: u32,
    rests_until: Millis,
}

pub struct Backfill<'a> {
    pub store: &'a ValidatorStore,
    pub network: &'a Network,
    pub readiness: &'a Readiness,
    pub awaited: &'a AwaitedPage,
    pub backfilled: &'a Notify,
}

/// A replay from genesis, and whom it asks.
struct Replay {
    state: State,
    sources: Vec<Source>,
    started: Instant,
}

impl Backfill<'_> {
    /// It returns only with an error that no retry can mend.
    pub async fn run(&self, genesis: State, own: ValidatorIndex) -> StoreError {
        let peers = genesis.committee().members().filter(|peer| *peer != own);
        let sources = peers.map(|peer| Source {
            peer,
            pages: Allowance::new(PAGES, Millis(0)),
            failures: 0,
            rests_until: Millis(0),
        });
        let mut replay = Replay {
            sources: sources.collect(),
            state: genesis,
            started: Instant::now(),
        };
        loop {
            let gap = self.store.reader().gap_to_backfill().await;
            tracing::info!(
                "fetching blocks {} to {} for the archive",
                gap.start(),
                gap.end()
            );
            if let Err(error) = self.fill(&mut replay, gap).await {
                return error;
            }
            tracing::info!("the archive has those blocks");
            self.backfilled.notify_one();
        }
    }

    async fn fill(
        &self,
        replay: &mut Replay,
        gap: RangeInclusive<Height>,
    ) -> Result<(), StoreError> {
        // The first page comes before the replay of its own blocks, which is in vain if none has it.
        let mut page = self.fetch(replay, *gap.start()).await;
        self.replay_stored(replay, *gap.start()).await?;
        let mut unstored = Vec::<FinalBlock>::new();
        loop {
            page.retain(|each| gap.contains(&each.block.header.height));
            let executed = replay.execute(page).await;
            replay.note_answer(!executed.is_empty());
            unstored.extend(executed);
            let items = unstored.iter().map(|it| it.executed.body.item_count());
            let is_done = replay.state.height() >= *gap.end();
            if is_done || unstored.len() >= WRITE_BLOCKS || items.sum::<usize>() >= WRITE_ITEMS {
                persist("backfill", async || self.store.backfill(&unstored).await).await?;
                unstored.clear();
            }
            if is_done {
                return Ok(());
            }
            page = self.fetch(replay, replay.state.height().next()).await;
        }
    }

    async fn replay_stored(&self, replay: &mut Replay, below: Height) -> Result<(), StoreError> {
        let reader = self.store.reader();
        while let next = replay.state.height().next()
            && next < below
        {
            let read = async || reader.blocks(next, SYNC_PAGE_BLOCKS, SYNC_PAGE_BYTES).await;
            if replay
                .execute(persist("backfill", read).await?)
                .await
                .is_empty()
            {
                return Err(StoreError::Corrupt(format!("block {next} does not replay")));
            }
        }
        Ok(())
    }

    /// Asks one peer after another until one answers. That one is then last among the sources.
    async fn fetch(&self, replay: &mut Replay, from: Height) -> Page {
        let shard = replay.state.shard();
        loop {
            let now = replay.now();
            let is_free = |source: &Source| source.rests_until <= now && source.pages.is_open(now);
            let free = replay.sources.iter().position(is_free);
            // Catching up comes first.
            let Some(position) = free.filter(|_| self.readiness.check_ready().is_ok()) else {
                sleep(POLL).await;
                continue;
            };
            let mut source = replay.sources.remove(position);
            source.pages.charge(now, 1);
            let (peer, failures) = (source.peer, source.failures);
            replay.sources.push(source);
            let (waiter, page) = oneshot::channel();
            *self.awaited.0.lock().await = Some((peer, from, waiter));
            let request = PeerMessage::GetBlocks { from };
            let (purpose, frame) = (request.purpose().as_str(), codec::encode(&request));
            let to = validator_peer(shard, peer);
            (self.network).send_as(to, purpose, frame.into(), Priority::InOrder);
            let patience_ms = backed_off_ms(ANSWER_WAIT_MS, failures / 2);
            match timeout(Duration::from_millis(patience_ms), page).await {
                Ok(Ok(page)) => return page,
                _ => replay.note_answer(false),
            }
        }
    }
}

impl Replay {
    fn now(&self) -> Millis {
        Millis(u64::try_from(self.started.elapsed().as_millis()).unwrap_or(u64::MAX))
    }

    /// Judges the peer that was asked last. One that fails rests for ever longer.
    fn note_answer(&mut self, was_of_use: bool) {
        let now = self.now();
        if let Some(source) = self.sources.last_mut() {
            source.failures = if was_of_use {
                0
            } else {
                source.failures.saturating_add(1)
            };
            if !was_of_use {
                source.rests_until = now.plus(backed_off_ms(4 * ANSWER_WAIT_MS, source.failures));
            }
        }
    }

    /// Verifies and applies blocks on another thread, as far as they are valid.
    async fn execute(&mut self, page: Page) -> Vec<FinalBlock> {
        let mut state = self.state.clone();
        let work = spawn_blocking(move || {
            let mut verifier = HeaderVerifier::new(state.chain().clone());
            let blocks = page.into_iter().take(SYNC_PAGE_BLOCKS);
            let executed = blocks.map_while(|block| state.replay(block, &mut verifier).ok());
            executed.collect()
        });
        let mut executed: Vec<FinalBlock> = work.await.unwrap_or_default();
        executed.retain(|block| self.state.apply(&block.executed).is_ok());
        executed
    }
}
