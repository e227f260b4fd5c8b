//! Measures what a store costs as its chain grows, and how long a restart then takes.
//!
//! Usage: `long_chain [TRANSFERS]`. It uses an SQLite file, and also the Postgres that
//! `PROXIMA_TEST_DATABASE_URL` names, if any. All times are wall time.

use std::{
    error::Error,
    sync::Arc,
    time::{Duration, Instant},
};

use proxima_ledger::{
    AccountKey, Body, Chain, FinalBlock, Mode, Phase, ShardId, SignedTransfer, State, Statement,
    Transfer, TransferId, ValidatorIndex, View, journal::Write,
};
use proxima_store::{CHECKPOINT_OUTCOMES, Location, ValidatorStore, drop_network};

const ACCOUNTS: usize = 10_000;
const BLOCK_TRANSFERS: usize = 1000;
const BLOCKS_PER_CHECKPOINT: usize = CHECKPOINT_OUTCOMES / BLOCK_TRANSFERS;
const BLOCKS_PER_REPORT: usize = 5 * BLOCKS_PER_CHECKPOINT;
const SHARD: ShardId = ShardId(0);
const INDEX: ValidatorIndex = ValidatorIndex(0);

type Fallible<T> = Result<T, Box<dyn Error>>;

/// Accounts that take turns to send, each time to another of them.
struct Workload {
    state: State,
    keys: Vec<AccountKey>,
    sent: usize,
}

impl Workload {
    fn next_block(&mut self) -> Fallible<FinalBlock> {
        let chain = self.state.chain().clone();
        let signed = (self.sent..self.sent + BLOCK_TRANSFERS).map(|nth| {
            let (from, round) = (&self.keys[nth % ACCOUNTS], nth / ACCOUNTS);
            let transfer = Transfer {
                from: from.address(),
                to: self.keys[(nth * 7919 + round) % ACCOUNTS].address(),
                amount: 0,
                nonce: round as u64,
                mode: Mode::Digest,
                existing_only: false,
            };
            from.sign(transfer, chain.id())
        });
        let verified = SignedTransfer::verify_all(&Vec::from_iter(signed), chain.id());
        self.sent += BLOCK_TRANSFERS;
        let body = Body::new(verified.into_iter().collect::<Result<_, _>>()?, Vec::new());
        let executed = self
            .state
            .execute(self.state.leader_schedule().leader(View(0)), body)?;
        self.state.apply(&executed)?;
        let statement = Statement {
            height: executed.header.height,
            view: View(0),
            phase: Phase::Commit,
            block: executed.hash,
        };
        let certificate = proxima_testkit::certify(&chain, SHARD, statement, 0..3);
        Ok(FinalBlock {
            executed: Arc::new(executed),
            certificate,
        })
    }
}

struct Subject {
    location: Location,
    store: ValidatorStore,
    votes: Vec<Duration>,
    finals: Vec<Duration>,
    checkpoints: Vec<Duration>,
}

impl Subject {
    async fn append(&mut self, block: &FinalBlock, with_checkpoint: bool) -> Fallible<()> {
        let vote = Write::Safety {
            record: vec![0; 300],
            block: Some(block.executed.clone()),
        };
        self.votes.push(time(self.store.commit(&[vote])).await?);
        let writes = [Write::Final(block.clone())];
        self.finals.push(time(self.store.commit(&writes)).await?);
        if with_checkpoint {
            self.checkpoints.push(time(self.store.checkpoint()).await?);
        }
        Ok(())
    }

    async fn report(&mut self, transfers: usize, old_ids: &[TransferId]) -> Fallible<()> {
        let reader = self.store.reader();
        let mut lookups = Vec::new();
        for id in old_ids {
            lookups.push(time(reader.status(*id)).await?);
        }
        if reader.statuses(old_ids).await?.contains(&None) {
            return Err("the index has lost a transfer".into());
        }
        println!(
            "{} at {transfers} transfers, medians: vote {:.1?}, final {:.1?}, \
             checkpoint {:.1?} an outcome, lookup {:.1?}",
            self.location,
            take_median(&mut self.votes),
            take_median(&mut self.finals),
            take_median(&mut self.checkpoints) / CHECKPOINT_OUTCOMES as u32,
            take_median(&mut lookups),
        );
        Ok(())
    }
}

async fn time<T, E>(work: impl Future<Output = Result<T, E>>) -> Result<Duration, E> {
    let start = Instant::now();
    work.await.map(|_| start.elapsed())
}

fn take_median(times: &mut Vec<Duration>) -> Duration {
    let mut times = std::mem::take(times);
    times.sort_unstable();
    times.get(times.len() / 2).copied().unwrap_or_default()
}

#[tokio::main]
async fn main() -> Fallible<()> {
    let transfers: usize = (std::env::args().nth(1)).map_or(Ok(1_000_000), |text| text.parse())?;
    let chain = Chain::new(proxima_testkit::genesis(1, 4))?;
    let directory = tempfile::tempdir()?;
    let mut locations = vec![Location::embedded(directory.path().join("store.sqlite"))];
    if let Ok(url) = std::env::var("PROXIMA_TEST_DATABASE_URL") {
        locations.push(Location::postgres(&url)?);
    }
    let mut subjects = Vec::new();
    for location in locations {
        drop_network(&location, chain.id()).await?;
        let (store, _) = ValidatorStore::open(&location, chain.clone(), SHARD, INDEX).await?;
        subjects.push(Subject {
            location,
            store,
            votes: Vec::new(),
            finals: Vec::new(),
            checkpoints: Vec::new(),
        });
    }
    let keys = (0..ACCOUNTS as u64).map(|nth| AccountKey::derive(b"long chain", nth));
    let mut workload = Workload {
        state: State::genesis(chain.clone(), SHARD).ok_or("genesis has no shard")?,
        keys: keys.collect(),
        sent: 0,
    };

    // It stops just when one more checkpoint falls due: the worst moment for an ordinary crash.
    let blocks = transfers / BLOCK_TRANSFERS;
    let mut old_ids = Vec::new();
    for height in 1..=blocks + BLOCKS_PER_CHECKPOINT {
        let block = workload.next_block()?;
        if height <= BLOCKS_PER_CHECKPOINT {
            old_ids.push(block.executed.outcomes[0].id);
        }
        for subject in &mut subjects {
            let with_checkpoint = height <= blocks && height % BLOCKS_PER_CHECKPOINT == 0;
            subject.append(&block, with_checkpoint).await?;
            if height % BLOCKS_PER_REPORT == 0 {
                subject.report(workload.sent, &old_ids).await?;
            }
        }
    }
    for Subject { location, .. } in subjects {
        let start = Instant::now();
        let (_, recovered) = ValidatorStore::open(&location, chain.clone(), SHARD, INDEX).await?;
        let restart = start.elapsed();
        if recovered.state.snapshot() != workload.state.snapshot() {
            return Err("the restart gave another state".into());
        }
        println!("{location}: restart {restart:.2?}");
        drop_network(&location, chain.id()).await?;
    }
    Ok(())
}
