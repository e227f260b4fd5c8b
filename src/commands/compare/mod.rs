mod live;
mod simulated;

use anyhow::Result;
use clap::Args;
use proxima_loadgen::{Coordinate, Fraction, LoadReport};

use super::load;
use crate::{
    exit::Usage,
    flags::{
        ByzantineFlags, DeliveryFlags, LoadFlags, NetworkFlags, RegionFlags, RetentionFlags,
        SimulationFlags, Sweep, Trial,
    },
    interrupt::Interrupted,
    invocation,
    output::Output,
};

const EXAMPLES: &str = "\
Examples:
  proxima compare
  proxima compare --shards 4 --duration 30s --rate max
  proxima compare --trace transactions.csv --out report
  proxima compare --sweep propagation=0.5,0.8,0.95,1
  proxima compare --sweep consensus=proxima,hotstuff,pbft --mode digest
  proxima compare --sweep delivery=bloom,short-ids --mode digest
  proxima compare --repeat 5 --regions us-east-1,eu-central-1,ap-northeast-1
  proxima compare --simulate --shards 64 --workload any-to-any --transfers 20000
  proxima compare --simulate --sweep shards=2,8,32 --sweep regions=1,3,6
  proxima compare --simulate --trace transactions.csv --sweep placement=hash,suffix,clpa
  proxima compare --rate find --mode digest
  proxima compare --paper
  proxima compare --propagation 0.5 --link-delay 40ms --link-bandwidth 10Mbit --json";

/// Each is a whole network's life.
const MAX_GRID_POINTS: usize = 256;
const PAPER_VALIDATORS: u32 = 100;
const FIXED_BY_THE_PAPER: [&str; 9] = [
    "shards",
    "transfers",
    "duration",
    "rate",
    "cross_shard",
    "workload",
    "trace",
    "patience",
    "byzantine",
];

/// Run the same load in each mode on a throwaway network, audit it, and report
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Compare {
    /// The paper's own table: 2 shards of 100 validators, 1,000 transfers in one batch
    #[arg(long, conflicts_with_all = FIXED_BY_THE_PAPER)]
    paper: bool,
    /// Measure one network for each value of propagation, rate, shards, validators, coordinators,
    /// cross-shard, workload, link-delay, link-bandwidth, block-interval, delivery, consensus (a voting rule,
    /// tree or kauri), placement, brokers, regions (a count, or A+B), region-layout, byzantine or
    /// cores; two sweeps make a grid
    #[arg(long, value_name = "NAME=A,B,…")]
    sweep: Vec<Sweep>,
    #[command(flatten)]
    simulation: SimulationFlags,
    #[command(flatten)]
    network: NetworkFlags,
    #[command(flatten)]
    regions: RegionFlags,
    #[command(flatten)]
    retention: RetentionFlags,
    #[command(flatten)]
    delivery: DeliveryFlags,
    #[command(flatten)]
    faults: ByzantineFlags,
    #[command(flatten)]
    load: LoadFlags,
}

/// A trial, and its values of the swept settings.
struct Point {
    trial: Trial,
    at: Vec<Coordinate>,
}

impl Compare {
    pub async fn run(self, output: Output) -> Result<()> {
        let mut trial = Trial {
            settings: self.network.settings(),
            delivery: self.delivery.delivery()?,
            regions: self.regions,
            retention: self.retention.retention()?,
            faults: self.faults,
            cores: self.simulation.cores,
            is_one_machine: self.simulation.one_machine,
            load: self.load.load()?,
        };
        let is_live = !self.simulation.simulate;
        if self.paper {
            trial.settings.validators.get_or_insert(PAPER_VALIDATORS);
            trial.settings.shares_processes = is_live;
            trial.load.plan = trial.load.plan.in_the_papers_batch();
        }
        let command = invocation::words(is_live && trial.settings.database_url.is_some());
        let points = points(trial, &self.sweep)?;
        let mut measured = if is_live {
            live::measure_all(&points).await?
        } else {
            simulated::measure_all(&points, &self.simulation).await?
        };
        for (measurement, Point { trial, at }) in measured.iter_mut().zip(&points) {
            measurement.at.clone_from(at);
            measurement.network.extend(trial.faults_in_words());
        }
        // An interrupt may have left some points unmeasured.
        measured.retain(|it| !it.runs.is_empty());
        let is_cut_short = measured.len() < points.len();
        let last = measured.last_mut().ok_or(Interrupted)?;
        if is_cut_short && last.partial.is_none() {
            last.mark_interrupted();
        }
        let report = LoadReport::new(command, measured);
        load::conclude(&report, self.load.out.as_deref(), output)
    }
}

/// Every combination of the sweeps' values, the first sweep's changing fastest.
fn points(trial: Trial, sweeps: &[Sweep]) -> Result<Vec<Point>> {
    match sweeps {
        [_, _, _, ..] => return Err(Usage::new("a grid has at most two sweeps").into()),
        [one, other] if one.is_like(other) => {
            return Err(Usage::new("both sweeps vary one setting; join their values").into());
        }
        _ => {}
    }
    let mut points = vec![Point {
        trial,
        at: Vec::new(),
    }];
    for sweep in sweeps {
        let mut varied = Vec::new();
        for (coordinate, setting) in sweep.points() {
            for Point { trial, at } in &points {
                let mut trial = trial.clone();
                setting.apply(&mut trial)?;
                varied.push(Point {
                    trial,
                    at: [at.clone(), vec![coordinate.clone()]].concat(),
                });
            }
        }
        points = varied;
    }
    if points.len() > MAX_GRID_POINTS {
        return Err(Usage::new(format_args!("a grid has at most {MAX_GRID_POINTS} points")).into());
    }
    // If any point learns from a trace's first part, all must be measured on the same rest.
    let learnt = points.iter().map(|it| it.trial.load.placing.learnt_share());
    let learnt = learnt.max().filter(|share| *share > Fraction::ZERO);
    for placing in points.iter_mut().map(|it| &mut it.trial.load.placing) {
        placing.learn = placing.learn.or(learnt);
    }
    Ok(points)
}
