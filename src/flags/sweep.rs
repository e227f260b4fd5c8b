//! `--sweep NAME=A,B,…`: one setting, and the values to measure it at.

use std::{mem, str::FromStr, time::Duration};

use proxima_byzantine::Misbehaviour;
use proxima_cluster::RoutingKind;
use proxima_delivery::Delivery;
use proxima_ledger::{MAX_SHARDS, Protocol};
use proxima_loadgen::{
    Coordinate, Fraction, Pattern, PlanError, Rate, Source,
    placement::{MAX_BROKERS, Placement},
};
use proxima_regions::Layout;

use super::{
    Trial,
    load::Pace,
    network::{MAX_COORDINATORS, MAX_VALIDATORS, voting_rule_named},
    regions::Regions,
    simulation::MAX_CORES,
    trace::placement,
    values,
};

/// Each value is a whole network's life, so a longer sweep is more likely a slip than a wish.
const MAX_VALUES: usize = 64;
const NAMES: &str = "propagation, rate, shards, validators, coordinators, cross-shard, workload, link-delay, link-bandwidth, block-interval, consensus, delivery, placement, brokers, regions, region-layout, byzantine or cores";
/// The names that the literature gives a voting rule when it is routed through a tree.
const TREES: [(&str, Protocol); 2] = [("tree", Protocol::Proxima), ("kauri", Protocol::HotStuff)];

#[derive(Clone, Debug)]
pub struct Sweep {
    pub name: String,
    /// Each as it was typed, and as it was understood.
    values: Vec<(String, Setting)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Setting {
    Propagation(Fraction),
    Rate(Pace),
    Shards(u16),
    Validators(u32),
    CrossShard(Fraction),
    LinkDelay(Duration),
    LinkBandwidth(u64),
    BlockInterval(Duration),
    /// Without a routing of its own, it keeps that of `--routing`.
    Consensus(Protocol, Option<RoutingKind>),
    Delivery(Delivery),
    Workload(Pattern),
    Placement(Placement),
    Brokers(u32),
    Regions(Regions),
    RegionLayout(Layout),
    Coordinators(u32),
    /// Faulty validators in each shard.
    Byzantine(u32),
    Cores(u32),
}

impl FromStr for Sweep {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, list) = text
            .split_once('=')
            .ok_or("expected NAME=A,B,… such as propagation=0.5,0.8,1")?;
        let name = name.trim().to_lowercase().replace('_', "-");
        let mut values = Vec::new();
        for value in list.split(',').map(str::trim) {
            let setting = Setting::parse(&name, value)?;
            if values.iter().any(|(_, earlier)| *earlier == setting) {
                return Err(format!("{value} is there twice"));
            }
            values.push((value.to_owned(), setting));
        }
        if values.len() > MAX_VALUES {
            return Err(format!("expected at most {MAX_VALUES} values"));
        }
        Ok(Self { name, values })
    }
}

impl Sweep {
    /// Whether both vary one setting, under whichever of its names.
    pub fn is_like(&self, other: &Self) -> bool {
        let kind = |sweep: &Self| sweep.values.first().map(|(_, it)| mem::discriminant(it));
        kind(self) == kind(other)
    }

    /// Each value's place in a report, and its setting.
    pub fn points(&self) -> impl Iterator<Item = (Coordinate, &Setting)> {
        self.values.iter().map(|(value, setting)| {
            // Two choices of three regions are as many, and cannot share a place on an axis.
            let is_shared = |position: &_| {
                let alike = self
                    .values
                    .iter()
                    .filter(|(_, it)| it.position() == Some(*position));
                alike.count() > 1
            };
            let coordinate = Coordinate {
                setting: self.name.clone(),
                value: value.clone(),
                position: setting.position().filter(|it| !is_shared(it)),
            };
            (coordinate, setting)
        })
    }
}

impl Setting {
    fn parse(name: &str, value: &str) -> Result<Self, String> {
        let within = |least: u32, most: u32| {
            let count = value.parse().ok();
            (count.filter(|count| (least..=most).contains(count)))
                .ok_or(format!("expected a whole number from {least} to {most}"))
        };
        let count = |most| within(1, most);
        let parsed = match name {
            "propagation" => read(value.parse(), Self::Propagation),
            "rate" => read(value.parse(), Self::Rate),
            "shards" => count(MAX_SHARDS as u32).map(|count| Self::Shards(count as u16)),
            "validators" => count(MAX_VALIDATORS).map(Self::Validators),
            "cross-shard" => read(value.parse(), Self::CrossShard),
            "link-delay" => read(values::node_wait(value), Self::LinkDelay),
            "link-bandwidth" => read(values::bytes_per_second(value), Self::LinkBandwidth),
            "block-interval" => read(values::node_wait(value), Self::BlockInterval),
            "consensus" => Self::consensus(value),
            "delivery" => read(value.parse(), Self::Delivery),
            "workload" => read(value.parse(), Self::Workload),
            "placement" => placement(value).map(Self::Placement),
            "brokers" => within(0, MAX_BROKERS).map(Self::Brokers),
            "regions" => Regions::parse(value).map(Self::Regions),
            "region-layout" => read(value.parse(), Self::RegionLayout),
            "coordinators" => count(MAX_COORDINATORS).map(Self::Coordinators),
            "byzantine" | "faulty" => within(0, MAX_VALIDATORS).map(Self::Byzantine),
            "cores" => count(MAX_CORES).map(Self::Cores),
            _ => return Err(format!("expected a sweep of {NAMES}")),
        };
        parsed.map_err(|cause| format!("at {value:?}, {cause}"))
    }

    fn consensus(name: &str) -> Result<Self, String> {
        if let Some(protocol) = voting_rule_named(name) {
            let routing = protocol.rule().is_all_to_all.then_some(RoutingKind::Flat);
            return Ok(Self::Consensus(protocol, routing));
        }
        match (TREES.iter()).find(|(tree, _)| tree.eq_ignore_ascii_case(name)) {
            Some((_, protocol)) => Ok(Self::Consensus(*protocol, Some(RoutingKind::Tree))),
            None => {
                let rules = Protocol::ALL.map(|each| each.rule().name).join(", ");
                let trees = TREES.map(|(name, _)| name).join(" or ");
                Err(format!("expected {rules}, {trees}"))
            }
        }
    }

    pub fn apply(&self, trial: &mut Trial) -> Result<(), PlanError> {
        let (settings, plan) = (&mut trial.settings, &mut trial.load.plan);
        match self.clone() {
            Self::Propagation(share) => plan.propagation = share,
            Self::Rate(pace) => trial.load.set_pace(pace),
            Self::Shards(count) => settings.shards = Some(count),
            Self::Validators(count) => settings.validators = Some(count),
            Self::CrossShard(share) => match &mut plan.source {
                Source::Synthetic(synthetic) => synthetic.cross_shard = share,
                Source::Trace(_) => return Err(PlanError::SweptTrace),
            },
            Self::Workload(pattern) => match &mut plan.source {
                Source::Synthetic(synthetic) => synthetic.pattern = pattern,
                Source::Trace(_) => return Err(PlanError::SweptTrace),
            },
            Self::LinkDelay(delay) => settings.link_delay = Some(delay),
            Self::LinkBandwidth(rate) => settings.link_bytes_per_second = Some(rate),
            Self::BlockInterval(interval) => settings.block_interval = Some(interval),
            Self::Delivery(delivery) => trial.delivery = Some(delivery),
            Self::Placement(placement) => trial.load.placing.placement = placement,
            Self::Brokers(count) => trial.load.placing.brokers = count,
            Self::Regions(regions) => trial.regions.regions = Some(regions),
            Self::RegionLayout(layout) => trial.regions.region_layout = Some(layout),
            Self::Coordinators(count) => settings.coordinators = Some(count),
            Self::Cores(count) => trial.cores = Some(count),
            Self::Byzantine(count) => {
                trial.faults.byzantine = Some(count);
                (trial.faults.strategy).get_or_insert(Misbehaviour::Silent);
            }
            Self::Consensus(protocol, routing) => {
                (settings.protocol, settings.routing) =
                    (Some(protocol), routing.or(settings.routing));
                settings.branching = settings
                    .branching
                    .filter(|_| settings.routing == Some(RoutingKind::Tree));
            }
        }
        Ok(())
    }

    /// Its place on a chart's axis, with the axis's unit. `None` for a value that is a name.
    fn position(&self) -> Option<(f64, &'static str)> {
        match *self {
            Self::Propagation(share) | Self::CrossShard(share) => {
                Some((share.as_f64() * 100.0, "%"))
            }
            Self::Rate(Pace::At(Rate::PerSecond(rate))) => Some((rate, "a second")),
            Self::Shards(count) => Some((count.into(), "count")),
            Self::Brokers(count) | Self::Coordinators(count) => Some((count.into(), "count")),
            Self::Validators(count) | Self::Byzantine(count) => Some((count.into(), "a shard")),
            Self::Cores(count) => Some((count.into(), "a node")),
            Self::Regions(ref regions) => Some((regions.count() as f64, "count")),
            Self::LinkDelay(time) | Self::BlockInterval(time) => {
                Some((time.as_secs_f64() * 1e3, "ms"))
            }
            Self::LinkBandwidth(bytes) => Some((bytes as f64 * 8e-6, "Mbit a second")),
            Self::Rate(_)
            | Self::Consensus(..)
            | Self::Delivery(_)
            | Self::Workload(_)
            | Self::Placement(_)
            | Self::RegionLayout(_) => None,
        }
    }
}

fn read<T>(parsed: Result<T, impl ToString>, wrap: fn(T) -> Setting) -> Result<Setting, String> {
    parsed.map(wrap).map_err(|cause| cause.to_string())
}
