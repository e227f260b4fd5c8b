//! How a load was set up: enough to run it again.

use proxima_ledger::ChainId;
use serde::{Serialize, Serializer};

use super::NetworkSetup;
use crate::{Fraction, Rate, Source, workload::Workload};

/// The plan with its defaults filled in, and the network that it met.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Setup {
    pub version: &'static str,
    pub chain_id: ChainId,
    pub shards: u16,
    /// The number of validators in each shard.
    pub validators: Vec<u32>,
    pub seed: u64,
    /// Scheduled in each mode, unless that depended on the network's speed.
    pub transfers: Option<u64>,
    pub duration_seconds: Option<f64>,
    #[serde(serialize_with = "number_or_name")]
    pub rate: Rate,
    #[serde(skip)]
    pub finds_rate: bool,
    pub window: usize,
    /// The moment from which latency is measured.
    pub scheduled_time: &'static str,
    /// For each mode.
    pub accounts: usize,
    /// This and the next two are absent for a trace.
    pub pattern: Option<String>,
    pub popularity: Option<String>,
    pub cross_shard: Option<Fraction>,
    pub propagation: Fraction,
    pub patience_seconds: f64,
    pub rounds: u32,
    pub faults: Vec<String>,
    #[serde(skip)]
    pub broker_stake: Option<Fraction>,
    #[serde(skip)]
    pub keeps_records: bool,
    #[serde(skip)]
    pub network: NetworkSetup,
}

impl Setup {
    pub fn new(workload: &Workload, chain_id: ChainId, network: NetworkSetup) -> Self {
        let plan = workload.plan();
        let shards = workload.shards();
        let synthetic = match &plan.source {
            Source::Synthetic(synthetic) => Some(synthetic),
            Source::Trace(_) => None,
        };
        // A search starts at full speed, but reports a run at a fixed rate.
        let reported_rate = if plan.finds_rate {
            Rate::PerSecond(1.0)
        } else {
            plan.rate
        };
        Self {
            version: env!("CARGO_PKG_VERSION"),
            chain_id,
            shards,
            validators: network.validators.clone(),
            seed: plan.seed,
            transfers: workload.count(),
            duration_seconds: plan.duration().map(|duration| duration.as_secs_f64()),
            rate: plan.rate,
            finds_rate: plan.finds_rate,
            window: plan.window_on(shards),
            scheduled_time: reported_rate.scheduled_time(),
            accounts: workload.seats().len(),
            pattern: synthetic.map(|it| it.pattern.to_string()),
            popularity: synthetic.map(|it| it.popularity.to_string()),
            cross_shard: synthetic.map(|it| it.cross_shard_on(shards)),
            propagation: plan.propagation,
            patience_seconds: plan.patience.as_secs_f64(),
            rounds: plan.rounds,
            faults: plan.faults.iter().map(ToString::to_string).collect(),
            broker_stake: workload.broker_stake(),
            keeps_records: plan.keeps_records,
            network,
        }
    }
}

fn number_or_name<S: Serializer>(rate: &Rate, out: S) -> Result<S::Ok, S::Error> {
    match rate {
        Rate::PerSecond(rate) => out.serialize_f64(*rate),
        named => out.collect_str(named),
    }
}
