//! One network and one load, as flags and sweeps describe them.

use anyhow::Result;
use clap::Args;
use proxima_byzantine::{Misbehaviour, MisbehaviourKind};
use proxima_cluster::Settings;
use proxima_delivery::Delivery;
use proxima_ledger::snapshot::Retention;
use proxima_loadgen::{Fault, Measurement, NetworkSize, workload::Workload};
use proxima_regions::Geography;

use super::{
    ByzantineFlags, DeliveryFlags, Load, LoadFlags, NetworkFlags, OpenTraces, RegionFlags,
    RetentionFlags, SimulationFlags,
};

const PAPER_VALIDATORS: u32 = 100;
const FIXED_BY_THE_PAPER: [&str; 10] = [
    "shards",
    "transfers",
    "duration",
    "rate",
    "cross_shard",
    "workload",
    "trace",
    "patience",
    "byzantine",
    "fault",
];

#[derive(Args)]
pub struct TrialFlags {
    /// The paper's own table: 2 shards of 100 validators, 1,000 transfers in one batch
    #[arg(long, conflicts_with_all = FIXED_BY_THE_PAPER)]
    paper: bool,
    #[command(flatten)]
    pub simulation: SimulationFlags,
    #[command(flatten)]
    pub network: NetworkFlags,
    #[command(flatten)]
    regions: RegionFlags,
    #[command(flatten)]
    retention: RetentionFlags,
    #[command(flatten)]
    delivery: DeliveryFlags,
    #[command(flatten)]
    byzantine: ByzantineFlags,
    /// crash, pause or partition validator-S-I, leader-S, shard-S or coordinator-I during each run,
    /// as in crash:leader-0@2s+3s; with no length it lasts to the run's end; may be repeated
    #[arg(
        long,
        value_name = "KIND:TARGET@START[+LENGTH]",
        help_heading = "Faults"
    )]
    fault: Vec<Fault>,
    #[command(flatten)]
    pub load: LoadFlags,
}

pub struct Trial {
    /// Its faulty validators are in `byzantine`.
    pub settings: Settings,
    pub delivery: Option<Delivery>,
    pub regions: Option<Geography>,
    pub retention: Retention,
    pub byzantine: ByzantineFlags,
    pub simulation: SimulationFlags,
    pub load: Load,
}

impl TrialFlags {
    pub fn trial(self, traces: &mut OpenTraces) -> Result<Trial> {
        let (mut settings, mut load) = (self.network.settings(), self.load.load(traces)?);
        load.plan.faults = self.fault;
        if self.paper {
            settings.validators.get_or_insert(PAPER_VALIDATORS);
            settings.shares_processes = !self.simulation.simulate;
            load.plan = load.plan.in_the_papers_batch();
        }
        Ok(Trial {
            settings,
            delivery: self.delivery.delivery()?,
            regions: self.regions.geography()?,
            retention: self.retention.retention()?,
            byzantine: self.byzantine,
            simulation: self.simulation,
            load,
        })
    }
}

impl Trial {
    pub fn workload(&self) -> Result<Workload> {
        self.load.plan.check_faults(NetworkSize {
            shards: self.settings.shard_count(),
            validators: self.settings.validator_count(),
            coordinators: self.settings.coordinator_count(),
        })?;
        self.load.workload(self.settings.shard_count())
    }

    /// For a report.
    pub fn byzantine_in_words(&self) -> Option<(u32, String)> {
        Some((
            self.byzantine.byzantine?,
            self.byzantine.strategy?.to_string(),
        ))
    }

    /// Adds to a measurement what only the flags know.
    pub fn describe_in(&self, measurement: &mut Measurement) {
        measurement.set_byzantine(self.byzantine_in_words());
        measurement
            .trace_options
            .clone_from(&self.load.trace_options);
        let round_trips = self.regions.as_ref().map(Geography::round_trips_in_words);
        measurement
            .network
            .extend(round_trips.map(|words| ("round trips".to_owned(), words)));
    }

    /// Why only a live network can show what its faulty validators do, if that is so.
    pub fn why_live_only(&self) -> Option<&'static str> {
        let strategy = self.byzantine.strategy?;
        match strategy.kind() {
            MisbehaviourKind::Api(_) => Some("it lies on the HTTP API"),
            MisbehaviourKind::Flood => Some("a flood's cost depends on sockets that push back"),
            _ if strategy == Misbehaviour::FalseSnapshots => {
                Some("a simulated load makes no snapshots")
            }
            _ => None,
        }
    }
}
