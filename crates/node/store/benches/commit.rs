//! What one block costs its store: a durable vote with the body, then a durable final row.
//!
//! It uses an SQLite file, and also the Postgres that `PROXIMA_TEST_DATABASE_URL` names, if any.

use std::{env, time::Instant};

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use proxima_ledger::{Mode, ShardId, ValidatorIndex, journal::Write};
use proxima_store::{Location, ValidatorStore, drop_network};
use proxima_testkit::Ledger;
use tokio::runtime::Runtime;

const BLOCK_TRANSFERS: u64 = 1_000;

fn next_block(ledger: &mut Ledger) -> [Write; 2] {
    let (sender, recipient) = (ledger.account(0, 0), ledger.account(1, 0).address());
    let transfers = (0..BLOCK_TRANSFERS)
        .map(|_| ledger.pay(&sender, recipient, 0, Mode::Digest))
        .collect();
    let block = ledger.finalize(0, transfers);
    let vote = Write::Safety {
        record: vec![0; 300],
        block: Some(block.executed.clone()),
    };
    [vote, Write::Final(block)]
}

fn commit(criterion: &mut Criterion) {
    let (runtime, directory) = (
        Runtime::new().expect("a runtime"),
        tempfile::tempdir().expect("a directory"),
    );
    let postgres = env::var("PROXIMA_TEST_DATABASE_URL").ok();
    let postgres = postgres.map(|url| {
        (
            "postgres",
            Location::postgres(&url).expect("a Postgres URL"),
        )
    });
    let sqlite = (
        "sqlite",
        Location::embedded(directory.path().join("store.sqlite")),
    );
    let mut group = criterion.benchmark_group("commit 1000 cross-shard");
    // Signing each block takes far longer than storing it, and is not timed.
    group
        .throughput(Throughput::Elements(BLOCK_TRANSFERS))
        .sample_size(10);
    for (name, location) in [sqlite].into_iter().chain(postgres) {
        let mut ledger = Ledger::new(2, 4);
        let opening = ValidatorStore::open(
            &location,
            ledger.chain.clone(),
            ShardId(0),
            ValidatorIndex(0),
        );
        let (store, _) = runtime.block_on(opening).expect("the store opens");
        let mut store_block = || {
            let writes = next_block(&mut ledger);
            let started = Instant::now();
            for write in writes {
                runtime
                    .block_on(store.commit(&[write]))
                    .expect("the commit succeeds");
            }
            let took = started.elapsed();
            runtime
                .block_on(store.checkpoint())
                .expect("the checkpoint succeeds");
            took
        };
        group.bench_function(name, |bencher| {
            bencher.iter_custom(|blocks| (0..blocks).map(|_| store_block()).sum())
        });
        runtime.block_on(store.close());
        runtime
            .block_on(drop_network(&location, ledger.chain.id()))
            .expect("the schema is dropped");
    }
}

criterion_group!(benches, commit);
criterion_main!(benches);
