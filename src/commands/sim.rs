use anyhow::{Result, ensure};
use clap::{
    Args,
    builder::{PossibleValuesParser, TypedValueParser},
    value_parser,
};
use proxima_delivery::Delivery;
use proxima_sim::{run_seeds, scenario::Scenario};

use crate::{output::Output, progress::Meter};

const DEFAULT_SEEDS: u64 = 100;

const EXAMPLES: &str = "\
Examples:
  proxima sim --seeds 1000 --json
  proxima sim --seed 17            Replay one seed, and show its scenario
  proxima sim --delivery bloom     Run every seed under one delivery method";

/// Run the real validator and coordinator logic in virtual time, under seeded faults
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Sim {
    /// How many seeds to run [default: 100, or 1 with --seed]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    seeds: Option<u64>,
    /// The first seed [default: 0]
    #[arg(long, value_name = "S")]
    seed: Option<u64>,
    /// How validators offer their digest batches [default: each seed draws a method]
    #[arg(long, value_name = "METHOD", value_parser = methods())]
    delivery: Option<Delivery>,
}

fn methods() -> impl TypedValueParser<Value = Delivery> {
    let names = Delivery::ALL.iter().map(|method| method.name());
    PossibleValuesParser::new(names).try_map(|name| name.parse::<Delivery>())
}

impl Sim {
    pub fn run(self, output: Output) -> Result<()> {
        let first = self.seed.unwrap_or(0);
        let count = self.seeds.or(self.seed.map(|_| 1)).unwrap_or(DEFAULT_SEEDS);
        let meter = Meter::new();
        if count == 1 {
            meter.note(format!("{:#?}", Scenario::draw(first, self.delivery)));
        }
        let results = run_seeds(
            self.delivery,
            (0..count).map(|done| {
                meter.show("simulating", Some((done, count)));
                first.wrapping_add(done)
            }),
        );
        drop(meter);
        output.print(&results, &results)?;
        let failures = results.failures;
        ensure!(failures == 0, "{failures} of {count} seeds failed");
        Ok(())
    }
}
