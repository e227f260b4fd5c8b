//! What one signature costs on this machine, and so the most that any validator could settle.

use std::time::Instant;

use proxima_ledger::{AccountKey, ChainId, Mode, SignedTransfer, Transfer};

const BATCH: u64 = 256;
const REPEATS: usize = 31;

/// The median time to verify one transfer in a batch of 256, each from another sender.
pub fn batch_verify_microseconds() -> f64 {
    let chain = ChainId([0; 32]);
    let sign = |index| {
        let key = AccountKey::derive(b"ceiling", index);
        let (from, mode) = (key.address(), Mode::Digest);
        key.sign(
            Transfer {
                from,
                to: from,
                amount: 1,
                nonce: 0,
                mode,
                existing_only: false,
            },
            chain,
        )
    };
    let transfers: Vec<_> = (0..BATCH).map(sign).collect();
    let mut times = [(); REPEATS].map(|()| {
        let started = Instant::now();
        std::hint::black_box(SignedTransfer::verify_all(&transfers, chain));
        started.elapsed()
    });
    times.sort_unstable();
    times[REPEATS / 2].as_secs_f64() * 1e6 / BATCH as f64
}
