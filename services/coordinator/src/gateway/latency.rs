//! How long the transfers that this gateway takes need to be credited, from a small sample.
//!
//! Nothing is asked until somebody wants an overview. Validators then say in which block each sampled
//! transfer was credited, and the coordinator knows when it first held that block's header.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use parking_lot::Mutex;
use proxima_api::{Stage, TransferStatus};
use proxima_ledger::{Chain, Mode, ShardId, TransferId};
use proxima_service::http::RequestId;
use serde::Serialize;
use tokio::time::timeout;
use utoipa::ToSchema;

use super::{Gateway, acceptances::Forwarded, statuses::status_in_shard};

/// For each mode and overview. A transfer takes f+1 requests to ask after.
const REQUESTS_PER_MODE: usize = 32;
const MAX_SAMPLES_PER_MODE: usize = 15;
/// A sample that has not ended by then is forgotten.
const PATIENCE: Duration = Duration::from_secs(60);
const ANSWER_DEADLINE: Duration = Duration::from_secs(2);

/// From this gateway taking a transfer until it held the certified header of the block that credited it.
#[derive(Debug, PartialEq, Serialize, ToSchema)]
pub struct SampledLatency {
    median_ms: f64,
    /// The transfers that the median is of.
    samples: usize,
}

#[derive(Clone, Copy)]
struct Sample {
    id: TransferId,
    mode: Mode,
    source: ShardId,
    destination: ShardId,
    taken: Instant,
}

/// What became of a sample.
enum Fate {
    Credited(Duration),
    Unknown,
    /// It was refused or paid back, or was a repeat of one that had ended.
    NoUse,
}

/// The sampled transfers. Of each mode there are so many new ones at most, and as many that are overdue.
pub struct Samples {
    per_mode: usize,
    /// Keeps a client from choosing ids that are always drawn.
    salt: u64,
    /// The lowest lots since the last overview, which makes each transfer as likely as any other.
    drawn: Mutex<BTreeMap<Mode, BTreeMap<u64, Sample>>>,
    overdue: Mutex<Vec<Sample>>,
}

impl Samples {
    /// `faults` is the largest f of any shard.
    pub fn new(faults: usize) -> Self {
        Self {
            per_mode: (REQUESTS_PER_MODE / (faults + 1)).clamp(1, MAX_SAMPLES_PER_MODE),
            salt: rand::random(),
            drawn: Mutex::default(),
            overdue: Mutex::default(),
        }
    }

    /// Draws from the transfers of one request that were accepted.
    pub fn draw<'a>(
        &self,
        chain: &Chain,
        taken: Instant,
        accepted: impl IntoIterator<Item = &'a Forwarded>,
    ) {
        let mut drawn = self.drawn.lock();
        for &Forwarded { id, ref submission } in accepted {
            let transfer = &submission.signed.transfer;
            let lot = u64::from_le_bytes(id.0.as_chunks().0[0]) ^ self.salt;
            let lowest = drawn.entry(transfer.mode).or_default();
            let highest = lowest.last_key_value().map(|(lot, _)| *lot);
            if lowest.len() < self.per_mode || Some(lot) < highest {
                lowest.entry(lot).or_insert(Sample {
                    id,
                    mode: transfer.mode,
                    source: chain.shard_of(&transfer.from),
                    destination: chain.shard_of(&transfer.to),
                    taken,
                });
            }
            if lowest.len() > self.per_mode {
                lowest.pop_last();
            }
        }
    }

    /// The overdue ones come first, so that they keep their places.
    fn take(&self) -> Vec<Sample> {
        let mut samples = std::mem::take(&mut *self.overdue.lock());
        let drawn = std::mem::take(&mut *self.drawn.lock());
        samples.extend(drawn.into_values().flat_map(BTreeMap::into_values));
        samples
    }

    /// Gives the medians of the credited samples, and keeps those that have not ended.
    fn settle(&self, fates: Vec<(Sample, Fate)>) -> BTreeMap<Mode, SampledLatency> {
        let mut overdue = self.overdue.lock();
        let mut times = BTreeMap::<_, Vec<_>>::new();
        for (sample, fate) in fates {
            let kept = overdue.iter().filter(|it| it.mode == sample.mode).count();
            match fate {
                Fate::Credited(time) => times.entry(sample.mode).or_default().push(time),
                Fate::Unknown if kept < self.per_mode && sample.taken.elapsed() < PATIENCE => {
                    overdue.push(sample);
                }
                Fate::Unknown | Fate::NoUse => {}
            }
        }
        let describe = |mut times: Vec<Duration>| {
            times.sort_unstable();
            SampledLatency {
                median_ms: times[times.len() / 2].as_micros() as f64 / 1_000.0,
                samples: times.len(),
            }
        };
        (times
            .into_iter()
            .map(|(mode, times)| (mode, describe(times))))
        .collect()
    }
}

/// The latency of the samples that have been credited since the last call, for each mode that has
/// any. Unless that call `is_recent`, the samples are too old to show.
pub async fn measure(
    gateway: &Gateway,
    request: RequestId,
    is_recent: bool,
) -> BTreeMap<Mode, SampledLatency> {
    let samples = gateway.samples.take();
    if !is_recent {
        return BTreeMap::new();
    }
    let asking = samples.into_iter().map(async |sample| {
        let fate = timeout(ANSWER_DEADLINE, fate(gateway, request, sample)).await;
        (sample, fate.unwrap_or(Fate::Unknown))
    });
    gateway.samples.settle(join_all(asking).await)
}

async fn fate(gateway: &Gateway, request: RequestId, sample: Sample) -> Fate {
    let ask = async |shard| status_in_shard(gateway.shard(shard).ok()?, request, sample.id).await;
    let mut status = ask(sample.destination).await;
    if let Some(TransferStatus {
        status: Stage::Settled,
        height: Some(height),
        ..
    }) = status
    {
        let Some(credited) = gateway.sightings.first(sample.destination, height) else {
            return Fate::Unknown;
        };
        return (credited.checked_duration_since(sample.taken)).map_or(Fate::NoUse, Fate::Credited);
    }
    if sample.source != sample.destination {
        status = ask(sample.source).await;
    }
    match status.map(|known| known.status) {
        Some(Stage::Rejected | Stage::Refunded) => Fate::NoUse,
        _ => Fate::Unknown,
    }
}

#[cfg(test)]
mod tests {
    use proxima_ledger::{Address, Signature, SignedTransfer, Transfer};

    use super::*;

    fn draw(samples: &Samples, mode: Mode, count: u64) {
        let chain = Chain::new(proxima_testkit::genesis(1, 1)).unwrap();
        let forwarded = |nonce| {
            let transfer = Transfer {
                from: Address([1; 32]),
                to: Address([2; 32]),
                amount: 1,
                nonce,
                mode,
                existing_only: false,
            };
            let signature = Signature([0; 64]);
            Forwarded::new(
                SignedTransfer {
                    transfer,
                    signature,
                }
                .into(),
                chain.id(),
            )
        };
        samples.draw(
            &chain,
            Instant::now(),
            &Vec::from_iter((0..count).map(forwarded)),
        );
    }

    #[test]
    fn a_flood_of_one_mode_neither_grows_the_sample_nor_crowds_another_out() {
        for (faults, per_mode) in [(1, 15), (33, 1)] {
            let samples = Samples::new(faults);
            for overdue in [0, 1, 1] {
                draw(&samples, Mode::Digest, 1_000);
                draw(&samples, Mode::Receipt, 1);
                let taken = samples.take();
                let digests = taken.iter().filter(|it| it.mode == Mode::Digest);
                assert_eq!(digests.count(), (1 + overdue) * per_mode);
                assert!(taken.iter().any(|it| it.mode == Mode::Receipt));
                samples.settle(taken.into_iter().map(|it| (it, Fate::Unknown)).collect());
            }
        }
    }

    #[test]
    fn the_median_is_of_the_credited_and_only_the_unknown_are_asked_after_again() {
        let samples = Samples::new(1);
        draw(&samples, Mode::Digest, 5);
        let credited = |ms| Fate::Credited(Duration::from_millis(ms));
        let fates = [
            credited(900),
            Fate::NoUse,
            credited(10),
            Fate::Unknown,
            credited(40),
        ];
        let latencies = samples.settle(samples.take().into_iter().zip(fates).collect());
        let expected = SampledLatency {
            median_ms: 40.0,
            samples: 3,
        };
        assert_eq!(latencies, [(Mode::Digest, expected)].into());
        assert_eq!(samples.take().len(), 1);
    }
}
