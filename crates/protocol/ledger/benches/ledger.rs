//! What a validator pays for signatures and execution.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use proxima_ledger::{
    AccountKey, BlockHash, Body, HeaderVerifier, Height, Mode, Phase, ShardId, SignedTransfer,
    Signer, Statement, ValidatorIndex, VerifiedTransfer, View,
};
use proxima_testkit::{Ledger, certify, validator_secret};

const SHARD: ShardId = ShardId(0);

/// Cross-shard transfers, each from a sender of its own.
fn transfers(ledger: &mut Ledger, count: usize) -> Vec<VerifiedTransfer> {
    let recipient = ledger.account(1, 0).address();
    let senders = (0..)
        .map(|index| AccountKey::derive(b"bench", index))
        .filter(|key| proxima_ledger::shard_of(&key.address(), 2) == SHARD);
    senders
        .take(count)
        .map(|sender| ledger.pay(&sender, recipient, 0, Mode::Digest))
        .collect()
}

fn transfer_signatures(criterion: &mut Criterion) {
    let mut ledger = Ledger::new(2, 1);
    let signed: Vec<_> = transfers(&mut ledger, 1_024)
        .iter()
        .map(VerifiedTransfer::signed)
        .collect();
    let mut group = criterion.benchmark_group("verify transfers");
    for size in [1, 16, 256, 1_024] {
        group.throughput(Throughput::Elements(size as u64));
        group.bench_function(size.to_string(), |bencher| {
            bencher
                .iter(|| SignedTransfer::verify_all(black_box(&signed[..size]), ledger.chain.id()));
        });
    }
}

fn votes(criterion: &mut Criterion) {
    let chain = Ledger::new(1, 100).chain;
    let statement = Statement {
        height: Height(1),
        view: View(0),
        phase: Phase::Commit,
        block: BlockHash([1; 32]),
    };
    let message = statement.message(chain.id(), SHARD);
    let signers: Vec<_> = (0..100)
        .map(|index| validator_secret(SHARD, ValidatorIndex(index)).signer())
        .collect();
    let votes: Vec<_> = signers
        .iter()
        .map(|signer| signer.sign_vote(&message))
        .collect();
    let certificate = certify(&chain, SHARD, statement, 0..100);
    let scheme = chain.committee(SHARD).expect("shard 0").scheme();
    let mut group = criterion.benchmark_group("bls");
    group.bench_function("sign", |bencher| {
        bencher.iter(|| signers[0].sign_vote(black_box(&message)))
    });
    group.bench_function("aggregate 100", |bencher| {
        bencher.iter(|| scheme.aggregate(black_box(&votes)))
    });
    group.bench_function("verify 100", |bencher| {
        bencher.iter(|| black_box(&certificate).verify_final(&chain, SHARD))
    });
}

/// Seven shards' headers, as a validator of the eighth gets them for one block.
fn headers(criterion: &mut Criterion) {
    let mut ledger = Ledger::new(7, 4);
    let proofs = (0..7).map(|shard| ledger.finalize(shard, Vec::new()).certified_header());
    let proofs: Vec<_> = proofs.collect();
    let mut group = criterion.benchmark_group("verify 7 headers");
    for (name, ahead) in [("one by one", &[][..]), ("together", &proofs)] {
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                let mut verifier = HeaderVerifier::new(ledger.chain.clone());
                verifier.verify_ahead(ahead.iter().map(|it| (it.header.shard, &it.certificate)));
                Vec::from_iter(proofs.iter().map(|proof| verifier.verify(proof.clone())))
            });
        });
    }
}

fn execution(criterion: &mut Criterion) {
    let mut ledger = Ledger::new(2, 1);
    let body = Body::new(transfers(&mut ledger, 1_000), Vec::new());
    let mut group = criterion.benchmark_group("execute");
    group.throughput(Throughput::Elements(1_000));
    group.bench_function("1000 cross-shard", |bencher| {
        bencher.iter(|| ledger.state(0).execute(ValidatorIndex(0), body.clone()))
    });
}

criterion_group!(benches, transfer_signatures, votes, headers, execution);
criterion_main!(benches);
