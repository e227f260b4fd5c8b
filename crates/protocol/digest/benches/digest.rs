//! Costs of digests, blooms and whole exchanges: `cargo bench -p proxima-digest`.

#[path = "../tests/suite/fixtures.rs"]
mod fixtures;

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use fixtures::{finish, ids, items};
use proxima_digest::{Digest, Guesser, SetCommitment, calibrate, merkle, offer_bloom};

const SET_LEN: u64 = 10_000;
const BACKLOG: u64 = 40_000;

fn digest(criterion: &mut Criterion) {
    let ids = ids(&items(0..SET_LEN));
    let mut group = criterion.benchmark_group("digest");
    group.throughput(Throughput::Elements(SET_LEN));
    group.bench_function("of_ids", |bench| {
        bench.iter(|| Digest::of_ids(black_box(&ids)))
    });
    group.bench_function("merkle_root", |bench| {
        bench.iter(|| merkle::root(black_box(&ids)))
    });
    group.finish();
    criterion.bench_function("calibrate", |bench| {
        bench.iter(|| calibrate(black_box(10_000), 1))
    });
}

fn bloom(criterion: &mut Criterion) {
    let (members, strangers) = (ids(&items(0..SET_LEN)), ids(&items(SET_LEN..2 * SET_LEN)));
    let build = || offer_bloom(black_box(&members), BACKLOG as usize, 1);
    let bloom = build();
    let mut group = criterion.benchmark_group("bloom");
    group.throughput(Throughput::Elements(SET_LEN));
    group.bench_function("build", |bench| bench.iter(build));
    for (name, ids) in [("find_members", &members), ("refuse_strangers", &strangers)] {
        group.bench_function(name, |bench| {
            bench.iter(|| {
                black_box(ids)
                    .iter()
                    .filter(|id| bloom.contains(id))
                    .count()
            })
        });
    }
    group.finish();
}

/// Both sides' work from the offer onwards.
fn reconciliation(criterion: &mut Criterion) {
    let set = items(0..SET_LEN);
    let commitment = SetCommitment::of(ids(&set));
    let mut group = criterion.benchmark_group("reconciliation");
    group.throughput(Throughput::Elements(SET_LEN));
    for (name, missing, backlog_estimate) in [
        ("nothing_missing", 0, BACKLOG),
        ("five_percent_missing", SET_LEN / 20, BACKLOG),
        ("backlog_underestimated", SET_LEN / 20, 0),
    ] {
        let mut pool = items(missing..SET_LEN + BACKLOG);
        // A real pool is not in order of id, so the guesser has to sort.
        pool.sort_by_key(|item| item.0[31]);
        let offer = offer_bloom(&ids(&set), backlog_estimate as usize, 1);
        group.bench_function(name, |bench| {
            bench.iter(|| {
                let mut guesser = Guesser::new(commitment, &offer, pool.iter());
                finish(&mut guesser, &set, &commitment);
                guesser
            })
        });
    }
    group.finish();
}

criterion_group!(benches, digest, bloom, reconciliation);
criterion_main!(benches);
