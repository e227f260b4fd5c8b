//! Measures each trial on a throwaway network of real processes.

use std::{env, fmt::Display};

use anyhow::{Result, anyhow};
use proxima_cluster::{Connection, NodeId, Settings, Throwaway};
use proxima_ledger::Mode;
use proxima_loadgen::{
    Coordinate, LoadError, Measurement, gateway_under, turns_of, workload::Workload,
};
use proxima_store::Shortage;

use super::{Point, injector::ThrowawayInjector};
use crate::{
    commands::load::LiveLoad,
    flags::Trial,
    interrupt::{Interrupt, Interrupted},
    output::note,
    progress::Meter,
};

/// A trial that has been found fit to run.
struct Checked<'a> {
    trial: &'a Trial,
    settings: Settings,
    workload: Workload,
}

/// The measurements of all points, or of the first few if it is interrupted or a later one fails.
pub async fn measure_all(points: &[Point]) -> Result<Vec<Measurement>> {
    // A value that cannot run is found before the others have taken their time.
    let mut trials = Vec::new();
    for point in points {
        trials.push(check(&point.trial).await?);
    }
    let mut interrupt = Interrupt::listen()?;
    let mut measurements: Vec<Measurement> = Vec::new();
    for (point, trial) in points.iter().zip(trials) {
        let label = Coordinate::label(&point.at);
        if !label.is_empty() {
            note(&label);
        }
        match (
            measure(&trial, &mut interrupt).await,
            measurements.last_mut(),
        ) {
            (Ok(measured), _) => measurements.push(measured),
            (Err(error), _) if error.is::<Interrupted>() => break,
            (Err(error), _) if matches!(error.downcast_ref(), Some(LoadError::Plan(_))) => {
                return Err(error);
            }
            (Err(error), Some(last)) => last.partial = Some(format!("at {label}, {error}")),
            (Err(error), None) => return Err(error),
        }
        if measurements.last().is_some_and(|it| it.partial.is_some()) {
            break;
        }
    }
    Ok(measurements)
}

async fn check(trial: &Trial) -> Result<Checked<'_>> {
    let settings = Settings {
        byzantine: trial.byzantine.faulty()?,
        regions: trial.regions.clone(),
        retention: trial.retention,
        ..trial.settings.clone()
    };
    settings.check()?;
    let workload = trial.workload()?;
    settings.check_database().await?;
    Ok(Checked {
        trial,
        settings,
        workload,
    })
}

/// A network remembers a fault: it benches a leader that failed, for one. So under faults each run has a
/// network of its own, or only the first mode would feel them in full.
async fn measure(checked: &Checked<'_>, interrupt: &mut Interrupt) -> Result<Measurement> {
    let plan = checked.workload.plan();
    let turns = Vec::from_iter(turns_of(plan));
    let (first, rest) = turns.split_at(if plan.faults.is_empty() {
        turns.len()
    } else {
        1
    });
    let mut measured = take_turns(checked, first, interrupt).await?;
    for turn in rest.chunks(1) {
        if measured.partial.is_some() {
            break;
        }
        match take_turns(checked, turn, interrupt).await {
            Ok(later) => measured.append(later),
            Err(error) if error.is::<Interrupted>() => measured.mark_interrupted(),
            Err(error) => measured.partial = Some(error.to_string()),
        }
    }
    Ok(measured)
}

/// Starts a network, loads it and removes it. Nothing of it is left on return, so several can be
/// measured in turn.
async fn take_turns(
    checked: &Checked<'_>,
    turns: &[(u32, Mode)],
    interrupt: &mut Interrupt,
) -> Result<Measurement> {
    let (settings, meter) = (&checked.settings, &Meter::new());
    let mut network = Throwaway::new(&env::current_exe()?).await?;
    if let Some(delivery) = checked.trial.delivery {
        network.set_delivery(delivery);
    }
    let work = async {
        meter.show(starting(settings), None);
        let dir = network.dir().clone();
        let start = async {
            network.start(settings).await?;
            let replica = gateway_under(
                &checked.workload.plan().faults,
                settings.coordinator_count(),
            );
            let other_gateway = network
                .api_of(NodeId::Coordinator { replica })
                .filter(|_| replica > 0);
            Connection::to_dir(&dir, other_gateway.as_deref()).await
        };
        let connection = interrupt.unless(start).await??;
        let load = LiveLoad {
            workload: &checked.workload,
            turns,
            injector: Some(&ThrowawayInjector((&mut network).into())),
            is_audited: true,
            meter,
        };
        load.measure(&dir, &connection, interrupt).await
    };
    let mut measured = work.await;
    // To a load, nodes that wait for disk space have merely stopped settling.
    match (&mut measured, Shortage::probe(network.dir().path())) {
        (Err(error), Some(shortage)) if !error.is::<Interrupted>() => {
            *error = anyhow!(shortage.explain(&error.to_string()));
        }
        (_, Some(shortage)) => {
            meter.note(format_args!("warning: by the end of the run, {shortage}"))
        }
        (_, None) => {}
    }
    for death in network.deaths() {
        let (node, cause) = (death.node, death.cause());
        meter.note(format_args!("warning: {node} died during the run: {cause}"));
        if let Ok(measurement) = &mut measured {
            measurement.network.insert(format!("{node} died"), cause);
        }
    }
    meter.show("stopping the network", None);
    // The figures are sound whether or not the cleanup was.
    if let Err(error) = network.discard().await {
        meter.note(format_args!("warning: {error}"));
    }
    measured
}

fn starting(settings: &Settings) -> impl Display {
    let (shards, validators) = (settings.shard_count(), settings.validator_count());
    let storage = settings.storage();
    format!("starting {shards} x {validators} validators and the coordinator, on {storage}")
}
