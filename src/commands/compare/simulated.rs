//! Measures each trial in virtual time.

use std::time::Duration;

use anyhow::Result;
use proxima_coordinator::relay_timing;
use proxima_ledger::{DEFAULT_BLOCK_ITEMS, snapshot::Retention};
use proxima_loadgen::{
    Measurement, MemoryNeed, NetworkSetup, Simulation, SimulationProgress, Stop, memory_limit_bytes,
};
use proxima_service::config::Tuning;
use proxima_sim::{NetworkSpec, testbed::TestbedSpec};
use proxima_validator::{node_settings, replica_limits, replica_pacing, replica_timing};

use super::Point;
use crate::{
    exit::Usage,
    flags::{SimulationFlags, Trial},
    interrupt::Interrupt,
    progress::Meter,
};

/// A measurement of each point. After an interrupt, some have no runs.
pub async fn measure_all(points: &[Point], flags: &SimulationFlags) -> Result<Vec<Measurement>> {
    let tuning = Tuning::from_variables()?;
    let simulations = points.iter().map(|it| describe(&it.trial, tuning));
    let simulations = simulations.collect::<Result<Vec<_>>>()?;
    let (stop, meter) = (Stop::default(), Meter::new());
    let (least, most) = flags.jobs();
    let jobs = MemoryNeed::of(&simulations)
        .jobs_within(memory_limit_bytes().unwrap_or(u64::MAX), least, most)
        .map_err(Usage::new)?;
    let mut interrupt = Interrupt::listen()?;
    let running = tokio::task::spawn_blocking({
        let (stop, meter) = (stop.clone(), meter.clone());
        move || {
            let show = |now: SimulationProgress| {
                let stage = format!("simulating: {} of {} runs done", now.turns_done, now.turns);
                meter.show(stage, Some(now.position));
            };
            proxima_loadgen::simulate(&simulations, jobs, &stop, &show)
        }
    });
    Ok(interrupt.gently(&stop, &meter, running).await???)
}

fn describe(trial: &Trial, mut tuning: Tuning) -> Result<Simulation> {
    let (settings, faulty) = (&trial.settings, trial.byzantine.misbehaviour()?);
    settings.check_genesis()?;
    if faulty.is_some_and(|(count, _)| count > settings.validator_count()) {
        return Err(Usage::new("--byzantine is above --validators").into());
    }
    if trial.retention != Retention::default() {
        let cause =
            "the cost of snapshots and pruning can be measured only live; leave out --simulate";
        return Err(Usage::new(cause).into());
    }
    if let Some(cause) = trial.why_live_only() {
        let cause = format!("that strategy can be measured only live, since {cause}");
        return Err(Usage::new(cause).into());
    }
    let network = NetworkSpec {
        protocol: settings.protocol.unwrap_or_default(),
        routing: settings.full_routing(),
        block_items: settings.block_items.unwrap_or(DEFAULT_BLOCK_ITEMS),
        ..NetworkSpec::new(settings.shard_count(), settings.validator_count())
    };
    // A variable beats a flag, as it beats a live node's configuration.
    let (Tuning { timing, link, .. }, ms) = (&mut tuning, |it: Duration| it.as_millis() as u64);
    timing.block_interval_ms = timing.block_interval_ms.or(settings.block_interval.map(ms));
    link.delay_ms = link.delay_ms.or(settings.link_delay.map(ms));
    link.bytes_per_second = link.bytes_per_second.or(settings.link_bytes_per_second);
    link.jitter_ms = link.jitter_ms.or(settings.link_jitter.map(ms));
    link.node_bytes_per_second = link
        .node_bytes_per_second
        .or(settings.node_bytes_per_second);

    let mut spec = TestbedSpec::new(network);
    spec.settings.timing = replica_timing(&tuning.timing);
    spec.settings.pacing = replica_pacing(&tuning.timing, &tuning.link);
    spec.settings.limits = replica_limits(&tuning.limits);
    spec.settings.relay_timing = relay_timing(&tuning.timing);
    spec.settings.coordinators = settings.coordinator_count() as usize;
    spec.allocations.clone_from(&settings.funds);
    spec.settings.delivery = trial.delivery.unwrap_or_default();
    spec.cores = trial
        .simulation
        .cores
        .map_or(spec.cores, |cores| cores as usize);
    spec.is_one_machine = trial.simulation.one_machine;
    spec.costs = trial.simulation.costs.unwrap_or_default();
    spec.regions.clone_from(&trial.regions);
    spec.link_delay = Duration::from_millis(tuning.link.delay_ms.unwrap_or(0));
    spec.link_bytes_per_second = tuning.link.bytes_per_second;
    spec.link_jitter = Duration::from_millis(tuning.link.jitter_ms.unwrap_or(0));
    spec.node_bytes_per_second = tuning.link.node_bytes_per_second;
    spec.failover = (tuning.timing.failover_ms).map_or(spec.failover, Duration::from_millis);
    spec.faulty = faulty;

    // A simulated node's store is a row of costs, and has no kind.
    let nodes = node_settings(
        "",
        spec.settings.delivery,
        spec.regions.as_ref(),
        trial.retention,
        &tuning,
    );
    let setup = NetworkSetup {
        validators: vec![network.validators; network.shards.into()],
        coordinators: settings.coordinator_count(),
        protocol: network.protocol,
        routing: network.routing,
        block_items: network.block_items,
        nodes: Some(nodes),
        byzantine: trial.byzantine_in_words(),
    };
    Ok(Simulation {
        spec,
        setup,
        workload: trial.workload()?,
    })
}
