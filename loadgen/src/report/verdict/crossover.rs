//! What would change a choice between `digest` and `receipt`.

use proxima_chart::{figure, grouped};
use proxima_ledger::Mode;

use super::{choice::Choice, standing::Measure};
use crate::report::{
    Measurement, Run,
    network::{LINK_RATE, NODE_RATE},
    quantities::{HINTS, LATE_BYTES, MEDIAN},
    run::Rounds,
};

/// `digest` pays once its median is this share below that of `receipt`.
const WORTHWHILE_GAIN: f64 = 0.1;

impl Measurement {
    /// The runs of `digest` and `receipt`, if both crossed shards.
    pub(in crate::report) fn rivals(&self) -> Option<[Rounds<'_>; 2]> {
        let [digest, receipt] = [Mode::Digest, Mode::Receipt].map(|it| self.rounds_of(it));
        let has_crossed = |rounds: &Rounds| rounds.total(|run| run.tally.counts.cross_shard) > 0;
        Some([digest?, receipt?]).filter(|rivals| rivals.iter().all(has_crossed))
    }

    /// Whether the hints that the load withheld can be why `digest` was clearly slower. Each batch
    /// that lacks one takes a round trip more, unless its offer carries erasure symbols.
    pub(in crate::report) fn is_decided_by_withheld_hints(&self, choice: &Choice) -> bool {
        let is_slower = |(rival, is_worse): &(Rounds, bool)| {
            *is_worse
                && rival.mode == Mode::Digest
                && rival.any(|run| run.tally.counts.hints_withheld > 0)
        };
        let is_coded = (self.setup.network.nodes.as_ref()).is_some_and(|it| it.delivery == "coded");
        choice.measure == Some(Measure::Latency) && !is_coded && choice.rivals.iter().any(is_slower)
    }

    pub(in crate::report) fn withheld_hints_in_words(&self) -> Option<String> {
        let withheld = 1.0 - self.rounds_of(Mode::Digest)?.mean(HINTS[0].of)?;
        Some(format!(
            "The load withheld {}% of the hints, as the paper does, which costs digest a round trip \
             for each batch that lacks one; --propagation 1 sends them all, and --delivery coded \
             needs no such trip.",
            figure(withheld * 100.0)
        ))
    }

    /// The bandwidth at which the choice would turn. The bytes that `digest` saves after finality
    /// take a time that follows from a link's rate, and the rest of each latency is taken to stay.
    pub(super) fn crossover_in_words(&self, choice: &Choice) -> Option<String> {
        if choice.measure == Some(Measure::Throughput) {
            return Some(
                "At a rate that every mode keeps up with, latency would decide instead.".into(),
            );
        }
        let [digest, receipt] = self.rivals().filter(|_| choice.measure.is_some())?;
        let network = &self.setup.network;
        let items_per_batch = digest
            .mean(|run| Some(run.tally.counts.submitted as f64 / run.books.batches as f64))?;
        let saved_bytes =
            (receipt.mean(LATE_BYTES.of)? - digest.mean(LATE_BYTES.of)?) * items_per_batch;
        if !choice.comparability.has_exact_bytes || !saved_bytes.is_normal() || saved_bytes < 0.0 {
            return None;
        }
        // A batch goes to the coordinator once, and from there to each validator. Over links of their
        // own those copies travel side by side, and through one interface in turn.
        let copies = f64::from(network.shard_size() + 1);
        let hinted_per_second = digest.mean(cross_shard_bytes_per_second)?;
        let (what, rate, saved_on_path, demand) =
            match (network.key(LINK_RATE), network.key(NODE_RATE)) {
                (None, Some(rate)) => {
                    let demand = hinted_per_second / f64::from(network.coordinators.max(1));
                    ("a node's bandwidth", Some(rate), saved_bytes, demand)
                }
                (rate, _) => {
                    let destinations = digest.runs[0]
                        .tally
                        .shards
                        .iter()
                        .filter(|it| it.settled > 0)
                        .count();
                    let demand = hinted_per_second / copies / destinations.max(1) as f64;
                    (
                        "a link's bandwidth",
                        rate,
                        2.0 * saved_bytes / copies,
                        demand,
                    )
                }
            };
        let [ours, theirs] = [digest.mean(MEDIAN.of)?, receipt.mean(MEDIAN.of)?].map(|ms| ms / 1e3);
        let to_gain_seconds = ours - theirs * (1.0 - WORTHWHILE_GAIN);
        let turn =
            (rate.map_or(0.0, |it| (it as f64).recip()) + to_gain_seconds / saved_on_path).recip();
        let batch = grouped(items_per_batch.round() as u64);
        Some(match choice.chosen.mode {
            Mode::Digest if turn > 0.0 => {
                format!(
                    "By formula, receipt would draw level with {what} above about {}.",
                    bit_rate(turn)
                )
            }
            Mode::Digest => return None,
            _ if turn > demand => {
                format!(
                    "By formula, digest would pay with {what} below about {}.",
                    bit_rate(turn)
                )
            }
            _ => format!(
                "By formula, no bandwidth makes digest pay with {batch} transfers a batch; it needs \
                 narrow links and larger batches."
            ),
        })
    }
}

fn cross_shard_bytes_per_second(run: &Run) -> Option<f64> {
    Some(run.books.wire.cross_shard_bytes as f64 / run.tally.seconds)
}

/// To one digit, which is all that the formula is good for.
fn bit_rate(bytes_per_second: f64) -> String {
    let bits = 8.0 * bytes_per_second;
    let unit = 10_f64.powf(bits.log10().floor());
    match (bits / unit).round() * unit {
        bits @ 1e9.. => format!("{} Gbit", figure(bits / 1e9)),
        bits @ 1e6.. => format!("{} Mbit", figure(bits / 1e6)),
        bits => format!("{} kbit", figure(bits / 1e3)),
    }
}
