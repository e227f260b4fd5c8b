//! How a load was set up: enough to run it again.

use std::collections::BTreeMap;

use proxima_chart::{figure, grouped};
use proxima_ledger::ChainId;
use proxima_trace::Summary;
use serde::{Serialize, Serializer};

use super::{LEAST_SECONDS, Measurement, NetworkSetup};
use crate::{Fraction, Rate, Source, rounds::PROBE_DURATION, workload::Workload};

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

impl Measurement {
    /// The set-up in words, as labelled lines.
    pub(super) fn facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = vec![("Network", self.network_in_words())];
        if let Some(trace) = &self.trace {
            let [rows, replayed, skipped] =
                [trace.rows, trace.replayed, trace.skipped].map(grouped);
            let Summary {
                source,
                scaling,
                columns,
                ..
            } = trace;
            let text = format!(
                "{source}: {rows} rows, {replayed} replayed, {skipped} skipped; {columns}; each \
                 address has a funded test key; {scaling}"
            );
            facts.push(("Trace", text));
            facts.extend(trace.notes.iter().map(|note| ("Note", note.clone())));
            let placement = self.placement.as_ref().map(|it| {
                let facts = it.facts().into_iter();
                Vec::from_iter(facts.map(|(label, text)| format!("{label}: {text}."))).join(" ")
            });
            let hashed = || "Each address is on the shard of its hash.".to_owned();
            facts.push(("Shards", placement.unwrap_or_else(hashed)));
        }
        facts.push(("Load", self.load_in_words()));
        let faults = &self.setup.faults;
        facts.extend((!faults.is_empty()).then(|| ("Faults", faults.join(", "))));
        facts
    }

    pub(super) fn network_facts(&self) -> BTreeMap<String, String> {
        let mut facts = self.setup.network.in_words();
        facts.extend(self.network.clone());
        facts
    }

    fn network_in_words(&self) -> String {
        let Setup {
            shards, validators, ..
        } = &self.setup;
        let mut sizes: Vec<_> = validators.iter().map(ToString::to_string).collect();
        if sizes.iter().all(|size| *size == sizes[0]) {
            sizes.truncate(1);
        }
        let plural = |one: bool| if one { "" } else { "s" };
        let mut text = format!(
            "{shards} shard{} of {} validator{}",
            plural(*shards == 1),
            sizes.join("/"),
            plural(sizes == ["1"])
        );
        if let Some(model) = &self.model {
            let costs = match model.changed_costs() {
                changes if changes.is_empty() => "the default costs".to_owned(),
                changes => format!("these costs in µs: {changes}"),
            };
            let cores = model.cores;
            let s = plural(cores == 1);
            let share = if model.one_machine {
                "for all nodes"
            } else {
                "a node"
            };
            text += &format!(", simulated with {cores} core{s} {share} and {costs}");
        }
        text.extend(
            (self.network_facts().iter()).map(|(name, value)| format!("; {name}: {value}")),
        );
        text
    }

    fn load_in_words(&self) -> String {
        let setup = &self.setup;
        let extent = match (setup.duration_seconds, setup.transfers) {
            (Some(seconds), _) if setup.finds_rate => format!("{} s", seconds.max(LEAST_SECONDS)),
            (Some(seconds), _) => format!("{seconds} s"),
            (None, _) if setup.finds_rate && self.trace.is_none() => {
                format!("at least {} s", PROBE_DURATION.as_secs())
            }
            (None, count) => format!("{} transfers", grouped(count.unwrap_or(0))),
        };
        let pace = match setup.rate {
            _ if setup.finds_rate => "at each rate of a search".to_owned(),
            Rate::PerSecond(rate) => format!("at {}/s", figure(rate)),
            Rate::Max => format!(
                "at full speed (up to {} unsettled)",
                grouped(setup.window as u64)
            ),
            Rate::Burst => "in one request".to_owned(),
        };
        let percent = |share: Fraction| share.of(100_000_000) as f64 / 1e6;
        let parts = [
            Some(format!("{extent} a mode {pace}")),
            (setup.cross_shard).map(|share| format!("{}% cross-shard", percent(share))),
            setup.pattern.clone(),
            setup.popularity.clone(),
            Some(format!("{} accounts", grouped(setup.accounts as u64))),
            Some(format!("{}% of hints sent", percent(setup.propagation))),
            Some(format!("seed {}", setup.seed)),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }
}
