//! Loads in virtual time: the same workloads, tracker and reports as live, on the simulator's testbed.
//!
//! Each run has a network of its own, so runs are independent, and several are computed at once.

mod books;
mod memory;
mod run;

use std::{
    num::NonZero,
    panic,
    sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
    thread,
    time::Duration,
};

use proxima_ledger::{ChainId, GenesisError, Mode};
use proxima_sim::testbed::TestbedSpec;
use proxima_trace::TraceError;
use serde_json::json;

pub use self::memory::MemoryNeed;
use crate::{
    Measurement, NetworkSetup, PlanError, Run, Stop,
    report::Model,
    rounds::{Turn, turns_of},
    workload::Workload,
};

const PROGRESS_EVERY: Duration = Duration::from_millis(20);
/// A turn's progress is counted in this many steps.
const STEPS: u64 = 100;

/// One network to simulate, and its load.
#[derive(Clone, Debug)]
pub struct Simulation {
    /// Its seed is taken from the workload.
    pub spec: TestbedSpec,
    /// The same network, as its report describes it.
    pub setup: NetworkSetup,
    pub workload: Workload,
}

/// Why a load could not be simulated.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SimulationError {
    #[error(transparent)]
    Plan(#[from] PlanError),
    #[error(transparent)]
    Trace(#[from] TraceError),
    #[error("{0}; change the network flags, or shorten the load")]
    Genesis(#[from] GenesisError),
}

/// How far a set of simulations has come. A turn is one mode's in one round.
#[derive(Clone, Copy, Debug)]
pub struct SimulationProgress {
    pub turns_done: usize,
    pub turns: usize,
    /// How much is done, and out of how much.
    pub position: (u64, u64),
}

struct Task {
    simulation: usize,
    round: u32,
    mode: Mode,
    steps_done: AtomicU64,
}

/// What one turn found.
#[derive(Default)]
struct Finding {
    run: Option<Run>,
    chain: Option<ChainId>,
    checked_blocks: u64,
    violations: Vec<String>,
    is_whole: bool,
}

/// Runs the simulations on `jobs` threads, and gives a measurement of each. The figures do not depend on
/// `jobs`. Once `stop` is requested, the measurements are partial, and some may have no run.
pub fn simulate(
    simulations: &[Simulation],
    jobs: NonZero<usize>,
    stop: &Stop,
    progress: &dyn Fn(SimulationProgress),
) -> Result<Vec<Measurement>, SimulationError> {
    let mut tasks = Vec::new();
    for (index, simulation) in simulations.iter().enumerate() {
        tasks.extend(
            turns_of(simulation.workload.plan()).map(|(round, mode)| Task {
                simulation: index,
                round,
                mode,
                steps_done: AtomicU64::new(0),
            }),
        );
    }
    let next = AtomicUsize::new(0);
    let work = || {
        let mut findings = Vec::new();
        while let index = next.fetch_add(1, Relaxed)
            && let Some(task) = tasks.get(index)
        {
            findings.push((index, take_turn(&simulations[task.simulation], task, stop)));
            task.steps_done.store(STEPS, Relaxed);
        }
        findings
    };
    let mut findings: Vec<_> = thread::scope(|scope| {
        let workers = (0..jobs.get().min(tasks.len())).map(|_| scope.spawn(work));
        let workers = Vec::from_iter(workers);
        while !workers.iter().all(|worker| worker.is_finished()) {
            let steps = tasks.iter().map(|task| task.steps_done.load(Relaxed));
            progress(SimulationProgress {
                turns_done: steps.clone().filter(|done| *done == STEPS).count(),
                turns: tasks.len(),
                position: (steps.sum(), STEPS * tasks.len() as u64),
            });
            thread::sleep(PROGRESS_EVERY);
        }
        let ended = workers.into_iter().map(|worker| worker.join());
        (ended.flat_map(|it| it.unwrap_or_else(|cause| panic::resume_unwind(cause)))).collect()
    });
    findings.sort_by_key(|(index, _)| *index);
    let mut by_simulation: Vec<_> = simulations.iter().map(|_| Vec::new()).collect();
    for (index, finding) in findings {
        by_simulation[tasks[index].simulation].push(finding?);
    }
    Ok(simulations
        .iter()
        .zip(by_simulation)
        .map(measurement)
        .collect())
}

fn take_turn(
    simulation: &Simulation,
    task: &Task,
    stop: &Stop,
) -> Result<Finding, SimulationError> {
    let mut turn = Turn::new(&simulation.workload, task.round)?;
    let mut spec = simulation.spec.clone();
    spec.settings.seed = turn.seed();
    let rest = simulation.setup.rest_before_run();
    let progress = |share: f64| {
        let steps = ((share * STEPS as f64) as u64).min(STEPS - 1);
        task.steps_done.store(steps, Relaxed);
    };
    let mut finding = Finding::default();
    while !stop.is_requested()
        && let Some(workload) = turn.next()?
    {
        let simulated = run::simulate(&spec, &workload, task.mode, rest, stop, &progress)?;
        finding.chain = Some(simulated.chain);
        finding.checked_blocks += simulated.checked_blocks;
        let violation = simulated.violation.map(|it| format!("{}: {it}", task.mode));
        finding.violations.extend(violation);
        turn.record(simulated.run);
    }
    finding.is_whole = !stop.is_requested();
    finding.run = turn.finish();
    Ok(finding)
}

fn measurement((simulation, findings): (&Simulation, Vec<Finding>)) -> Measurement {
    let Simulation {
        spec,
        setup,
        workload,
    } = simulation;
    let chain = findings.iter().find_map(|it| it.chain);
    let violations: Vec<_> = findings.iter().flat_map(|it| &it.violations).collect();
    let audit = json!({
        "ok": violations.is_empty(),
        "conclusive": !setup.has_too_many_liars() || !violations.is_empty(),
        "blocks": findings.iter().map(|it| it.checked_blocks).sum::<u64>(),
        "violations": violations,
    });
    let is_whole = findings.iter().all(|it| it.is_whole);
    let runs = findings.into_iter().filter_map(|it| it.run).collect();
    let chain = chain.unwrap_or(ChainId([0; 32]));
    let mut measured = Measurement::new(workload, chain, setup.clone(), runs);
    measured.audit = Some(audit);
    measured.model = Some(Model {
        cores: spec.cores,
        one_machine: spec.is_one_machine,
        costs_us: spec.costs,
    });
    if !is_whole {
        measured.mark_interrupted();
    }
    measured
}
