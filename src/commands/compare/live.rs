//! Measures each trial on a throwaway network of real processes.

use std::{env, fmt::Display};

use anyhow::{Result, anyhow};
use proxima_cluster::{Connection, Settings, Throwaway};
use proxima_loadgen::{Coordinate, Measurement, workload::Workload};
use proxima_store::Shortage;

use super::Point;
use crate::{
    commands::load::LiveLoad,
    exit::Usage,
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
    if trial.cores.is_some() {
        return Err(Usage::new("only simulated nodes can be given cores; add --simulate").into());
    }
    let settings = Settings {
        byzantine: trial.faults.faulty()?,
        regions: trial.regions.geography()?,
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

/// Starts a network, loads it and removes it. Nothing of it is left on return, so several can be
/// measured in turn.
async fn measure(checked: &Checked<'_>, interrupt: &mut Interrupt) -> Result<Measurement> {
    let (settings, meter) = (&checked.settings, &Meter::new());
    let mut network = Throwaway::new(&env::current_exe()?).await?;
    if let Some(delivery) = checked.trial.delivery {
        network.set_delivery(delivery);
    }
    let load = LiveLoad {
        workload: &checked.workload,
        is_audited: true,
        meter,
    };
    let work = async {
        meter.show(starting(settings), None);
        let start = async {
            network.start(settings).await?;
            Connection::to_dir(network.dir(), None).await
        };
        let connection = interrupt.unless(start).await??;
        load.measure(network.dir(), &connection, interrupt).await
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
