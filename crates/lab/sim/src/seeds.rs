//! Runs many seeds, and adds up their results.

use std::{any::Any, collections::BTreeMap, fmt, panic};

use proxima_delivery::Delivery;
use serde::Serialize;

use crate::{Coverage, Run, Verdict, checks::Violation, scenario::Scenario};

/// The most failures that are described. All are counted.
const DESCRIBED_FAILURES: usize = 100;

/// A seed whose run violated an invariant.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Failure {
    pub seed: u64,
    pub violation: String,
    /// The command that runs this seed again.
    pub replay: String,
}

/// The results of many seeds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct SeedResults {
    /// How many seeds ran.
    pub seeds: u64,
    /// How many of them failed.
    pub failures: u64,
    /// The first hundred of those.
    pub failed: Vec<Failure>,
    /// A hash of all runs' packets. One build always gives the same for the same seeds.
    #[serde(with = "proxima_ledger::decimal")]
    pub trace: u64,
    pub coverage: Coverage,
    /// By the method's name. A method that no seed ran under is left out.
    pub deliveries: BTreeMap<&'static str, DeliveryCoverage>,
}

/// How much the runs exercised one delivery method.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct DeliveryCoverage {
    pub seeds: u64,
    /// Batches that were applied although no coordinator ever sent them in full.
    pub rebuilt_batches: u64,
}

impl SeedResults {
    /// Adds the run of a seed under `delivery`, which its replay command pins.
    pub fn add(&mut self, seed: u64, delivery: Delivery, verdict: Verdict, rebuilt_batches: u64) {
        self.seeds += 1;
        self.trace = self.trace.rotate_left(1) ^ verdict.trace;
        self.coverage.add(verdict.coverage);
        let of_method = self.deliveries.entry(delivery.name()).or_default();
        of_method.seeds += 1;
        of_method.rebuilt_batches += rebuilt_batches;
        if let Some(violation) = verdict.violation {
            self.failures += 1;
            self.failed.push(Failure {
                seed,
                violation: violation.to_string(),
                replay: format!("proxima sim --seed {seed} --delivery {delivery}"),
            });
            self.failed.truncate(DESCRIBED_FAILURES);
        }
    }
}

impl fmt::Display for SeedResults {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut row = |count: u64, meaning: &str| writeln!(formatter, "{count:>12}  {meaning}");
        for (count, meaning) in self.coverage.counts() {
            row(count, meaning)?;
        }
        row(
            self.coverage.slowest_recovery_ms,
            "simulated ms for the slowest recovery",
        )?;
        for (behaviour, runs) in &self.coverage.behaviours {
            row(*runs, &format!("runs in which {behaviour} acted"))?;
        }
        for (method, coverage) in &self.deliveries {
            row(coverage.seeds, &format!("runs with {method} delivery"))?;
            row(
                coverage.rebuilt_batches,
                &format!("batches rebuilt under {method} delivery"),
            )?;
        }
        writeln!(formatter)?;
        for failure in &self.failed {
            writeln!(
                formatter,
                "seed {} failed: {}",
                failure.seed, failure.violation
            )?;
            writeln!(formatter, "  replay it: {}", failure.replay)?;
        }
        write!(
            formatter,
            "seeds: {}, failures: {}, trace: {}",
            self.seeds, self.failures, self.trace
        )
    }
}

/// Runs what each seed draws, under `delivery` if one is given. A panic fails its seed, and the
/// rest still run.
pub fn run_seeds(delivery: Option<Delivery>, seeds: impl IntoIterator<Item = u64>) -> SeedResults {
    let mut results = SeedResults::default();
    for seed in seeds {
        let scenario = Scenario::draw(seed, delivery);
        let delivery = scenario.settings.delivery;
        // Nothing that a panicking run has touched is used again.
        let outcome = panic::catch_unwind(panic::AssertUnwindSafe(|| {
            let mut run = Run::new(scenario);
            (run.play(), run.world.watcher.rebuilt_batches())
        }));
        let (verdict, rebuilt_batches) = outcome.unwrap_or_else(|payload| (panicked(&*payload), 0));
        results.add(seed, delivery, verdict, rebuilt_batches);
    }
    results
}

fn panicked(payload: &(dyn Any + Send)) -> Verdict {
    let text = (payload.downcast_ref::<String>().map(String::as_str))
        .or_else(|| payload.downcast_ref::<&str>().copied());
    Verdict {
        violation: Some(Violation::Panic(text.unwrap_or("no message").to_owned())),
        coverage: Coverage::default(),
        trace: 0,
    }
}
