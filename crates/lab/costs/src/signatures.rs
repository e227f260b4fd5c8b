//! Validators' signatures.

use std::{
    hint::black_box,
    time::{Duration, Instant},
};

use proxima_ledger::{ShardId, ValidatorIndex, VoteSignature};
use proxima_sim::{Cost, Costs, Keys, NetworkSpec};

use crate::median;

const VALIDATORS: u32 = 16;
/// Enough keys for adding them to outweigh the pairing.
const MANY_KEYS: u32 = 4_096;
const TIMINGS: usize = 100;
const MESSAGE: &[u8] = &[7; 128];

/// Which of an operation's timings stands for it.
#[derive(Clone, Copy, Debug)]
pub enum Statistic {
    /// What a node on this machine usually pays.
    Median,
    /// Discounts other work on the machine.
    Quickest,
}

/// Times the BLS and Ed25519 code that a live validator runs, and sets those costs.
pub fn measure_signatures(costs: &mut Costs, statistic: Statistic) {
    let spec = NetworkSpec {
        keys: Keys::Real,
        ..NetworkSpec::new(1, VALIDATORS)
    };
    let chain = spec.chain(Vec::new()).expect("one shard is a network");
    let committee = chain.committee(ShardId(0)).expect("it has that shard");
    let scheme = committee.scheme();
    let signers = Vec::from_iter(committee.members().map(|it| spec.signer(ShardId(0), it)));
    let votes = Vec::from_iter(signers.iter().map(|signer| signer.sign_vote(MESSAGE)));
    let many_votes = votes.repeat((MANY_KEYS / VALIDATORS) as usize);
    let sum = scheme.aggregate(&many_votes).expect("honest votes add up");
    let signature = signers[0].sign_identity(MESSAGE);
    // A check that failed might stop early, and would look cheap.
    let check_votes = |keys: u32, sum: &VoteSignature| {
        let mut signers = (0..keys).map(|key| ValidatorIndex(key % VALIDATORS));
        assert!(scheme.verify_votes(&mut signers, MESSAGE, sum));
    };
    let [sign_vote, add_votes, verify_one, verify_many, sign, verify] = time_in_turn(
        statistic,
        [
            &|| _ = black_box(signers[0].sign_vote(MESSAGE)),
            &|| _ = black_box(scheme.aggregate(&votes)),
            &|| check_votes(1, &votes[0]),
            &|| check_votes(MANY_KEYS, &sum),
            &|| _ = black_box(signers[0].sign_identity(MESSAGE)),
            &|| assert!(scheme.verify_identity(ValidatorIndex(0), MESSAGE, &signature)),
        ],
    );
    costs.set(Cost::SignVote, sign_vote);
    costs.set(Cost::AggregateVote, add_votes / VALIDATORS);
    costs.set(Cost::VerifyVotes, verify_one);
    costs.set(
        Cost::AddKey,
        verify_many.saturating_sub(verify_one) / (MANY_KEYS - 1),
    );
    costs.set(Cost::Sign, sign);
    costs.set(Cost::Verify, verify);
}

/// The operations take turns, so that a busy moment on the machine cannot inflate just one of them.
fn time_in_turn<const N: usize>(statistic: Statistic, operations: [&dyn Fn(); N]) -> [Duration; N] {
    let mut timings = operations.map(|_| Vec::with_capacity(TIMINGS));
    for _ in 0..TIMINGS {
        for (operation, times) in operations.iter().zip(&mut timings) {
            let started = Instant::now();
            operation();
            times.push(started.elapsed());
        }
    }
    timings.map(|times| match statistic {
        Statistic::Median => median(times),
        Statistic::Quickest => times.into_iter().min().unwrap_or_default(),
    })
}
