//! A measurement's set-up in words.

use std::collections::BTreeMap;

use proxima_chart::{figure, grouped};
use proxima_trace::Summary;

use super::{Measurement, setup::Setup};
use crate::{
    Fraction, Rate,
    plan::{LEAST_SECONDS, PROBE_DURATION},
};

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
