//! Tests of the public interface, in one binary so that they link once.

mod bloom;
mod calibration;
mod decoding;
mod digest;
mod fixtures;
mod lies;
mod merkle;
mod reconciliation;

use proptest::test_runner::{Config, RngSeed};
use proxima_digest::Bloom;

/// Makes a property test try the same cases on every run.
fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

/// A filter as a peer could send it, whatever the constructors allow.
fn raw_bloom(hash_count: u8, bits: &[u8]) -> Bloom {
    borsh::from_slice(&borsh::to_vec(&(0u64, hash_count, bits)).unwrap()).unwrap()
}
