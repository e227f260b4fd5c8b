mod injector;
mod live;
mod simulated;

use anyhow::Result;
use clap::{ArgMatches, Args, Command, FromArgMatches};
use proxima_loadgen::{Coordinate, Fraction, LoadReport};

use super::load;
use crate::{
    exit::Usage,
    flags::{OpenTraces, Sweep, Trial, TrialFlags},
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
  proxima compare --duration 10s --fault crash:leader-0@2s+3s
  proxima compare --simulate --validators 64 --sweep node-bandwidth=100Mbit,1Gbit
  proxima compare --rate find --mode digest
  proxima compare --paper
  proxima compare --propagation 0.5 --link-delay 40ms --link-bandwidth 10Mbit --json";

/// Each is a whole network's life.
const MAX_GRID_POINTS: usize = 256;

/// Run the same load in each mode on a throwaway network, audit it, and recommend a mode
#[derive(Args)]
#[command(after_help = EXAMPLES)]
struct Flags {
    /// Measure one network for each value of any flag that has one, such as shards=2,4,8; two sweeps
    /// make a grid. Join regions with +; consensus also takes tree and kauri, and fault takes none
    #[arg(long, value_name = "NAME=A,B,…")]
    sweep: Vec<Sweep>,
    #[command(flatten)]
    trial: TrialFlags,
}

/// The command line as it was parsed, from which each point of a sweep takes its own flags.
pub struct Compare(ArgMatches);

impl FromArgMatches for Compare {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.clone()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0.clone_from(matches);
        Ok(())
    }
}

impl Args for Compare {
    fn augment_args(command: Command) -> Command {
        Flags::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Flags::augment_args_for_update(command)
    }
}

/// A trial, and its values of the swept settings.
struct Point {
    trial: Trial,
    at: Vec<Coordinate>,
}

impl Compare {
    pub async fn run(self, output: Output) -> Result<()> {
        let Flags { sweep, trial } = Flags::from_arg_matches(&self.0)?;
        let points = self.points(&sweep)?;
        let is_live = !trial.simulation.simulate;
        let has_database = trial.network.settings().database_url.is_some();
        let mut measured = if is_live {
            live::measure_all(&points).await?
        } else {
            simulated::measure_all(&points, &trial.simulation).await?
        };
        for (measurement, Point { trial, at }) in measured.iter_mut().zip(&points) {
            measurement.at.clone_from(at);
            trial.describe_in(measurement);
        }
        // An interrupt may have left some points unmeasured.
        measured.retain(|it| !it.runs.is_empty());
        let is_cut_short = measured.len() < points.len();
        let last = measured.last_mut().ok_or(Interrupted)?;
        if is_cut_short && last.partial.is_none() {
            last.mark_interrupted();
        }
        let report = LoadReport::new(invocation::words(is_live && has_database), measured);
        load::conclude(&report, &trial.load, output)
    }

    /// Every combination of the sweeps' values, the first sweep's changing fastest.
    fn points(&self, sweeps: &[Sweep]) -> Result<Vec<Point>> {
        match sweeps {
            [_, _, _, ..] => return Err(Usage::new("a grid has at most two sweeps").into()),
            [one, other] if one.long() == other.long() => {
                return Err(Usage::new("both sweeps vary one setting; join their values").into());
            }
            _ => {}
        }
        let count: usize = sweeps.iter().map(Sweep::len).product();
        if count > MAX_GRID_POINTS {
            return Err(
                Usage::new(format_args!("a grid has at most {MAX_GRID_POINTS} points")).into(),
            );
        }
        let values = (sweeps.iter().map(|it| it.read(&self.0))).collect::<Result<Vec<_>, _>>()?;
        let (mut points, mut traces) = (Vec::new(), OpenTraces::default());
        for mut number in 0..count {
            let (mut flags, mut at) = (TrialFlags::from_arg_matches(&self.0)?, Vec::new());
            for (sweep, values) in sweeps.iter().zip(&values) {
                let nth = number % sweep.len();
                number /= sweep.len();
                sweep.apply(&values[nth], &mut flags)?;
                at.push(sweep.coordinate(nth));
            }
            let trial = flags.trial(&mut traces)?;
            points.push(Point { trial, at });
        }
        // If any point learns from a trace's first part, all must be measured on the same rest.
        let learnt = points.iter().map(|it| it.trial.load.placing.learnt_share());
        let learnt = learnt.max().filter(|share| *share > Fraction::ZERO);
        for placing in points.iter_mut().map(|it| &mut it.trial.load.placing) {
            placing.learn = placing.learn.or(learnt);
        }
        Ok(points)
    }
}
