//! No bytes make a decoder panic, or allocate out of proportion to their length.

use proptest::{
    prelude::*,
    sample::Index,
    test_runner::{Config, RngSeed, TestRunner},
};
use proxima_fuzz::{api, lanes, peer, stored};

/// Several times what handling any sample takes, and far below what a false length would ask for.
const MAX_LIVE_BYTES: u64 = 1 << 19;

#[derive(Clone, Debug)]
enum Damage {
    Flip(Index, u8),
    /// At a length, a count, a height or a view, this is the largest that it can be.
    Saturate(Index, usize),
    Zero(Index, usize),
    Cut(Index),
    Append(Vec<u8>),
}

fn damage() -> impl Strategy<Value = Damage> {
    let width = || prop::sample::select(&[2, 3, 4, 8][..]);
    prop_oneof![
        4 => (any::<Index>(), 1..=255_u8).prop_map(|(at, bits)| Damage::Flip(at, bits)),
        4 => (any::<Index>(), width()).prop_map(|(at, width)| Damage::Saturate(at, width)),
        2 => (any::<Index>(), width()).prop_map(|(at, width)| Damage::Zero(at, width)),
        1 => any::<Index>().prop_map(Damage::Cut),
        1 => prop::collection::vec(any::<u8>(), 1..40).prop_map(Damage::Append),
    ]
}

fn apply(damage: Damage, bytes: &mut Vec<u8>) {
    let length = bytes.len();
    let mut fill = |at: Index, width, value| {
        bytes
            .iter_mut()
            .skip(at.index(length))
            .take(width)
            .for_each(|byte| *byte = value);
    };
    match damage {
        Damage::Saturate(at, width) => fill(at, width, 0xff),
        Damage::Zero(at, width) => fill(at, width, 0),
        Damage::Flip(at, bits) => bytes[at.index(length)] ^= bits,
        Damage::Cut(at) => bytes.truncate(at.index(length) + 1),
        Damage::Append(more) => bytes.extend(more),
    }
}

fn survives(samples: Vec<Vec<u8>>, feed: fn(&[u8]) -> bool) {
    assert!(
        samples.iter().all(|sample| feed(sample)),
        "every sample is valid"
    );
    let config = Config {
        cases: 400,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let cases = (
        prop::sample::select(samples),
        prop::collection::vec(damage(), 1..3),
    );
    let result = TestRunner::new(config).run(&cases, |(mut bytes, damages)| {
        damages
            .into_iter()
            .for_each(|damage| apply(damage, &mut bytes));
        let allocated = allocation_counter::measure(|| {
            feed(&bytes);
        });
        prop_assert!(
            allocated.bytes_max < MAX_LIVE_BYTES,
            "{} bytes",
            allocated.bytes_max
        );
        Ok(())
    });
    result.unwrap();
}

#[test]
fn frames_between_validators() {
    survives(peer::samples(), peer::feed);
}

#[test]
fn frames_to_and_from_coordinators() {
    survives(lanes::samples(), lanes::feed);
}

#[test]
fn api_bodies() {
    survives(api::samples(), api::feed);
}

#[test]
fn stored_values() {
    survives(stored::samples(), stored::feed);
}
