//! One load on a live network: its funding, its warm-up and each of its runs.

use std::{cell::Cell, time::Duration};

use proxima_client::{
    Client,
    api::{Network, ShardInfo},
};
use proxima_ledger::{AccountKey, Mode};
use tokio::time::sleep;

use super::{
    OnProgress, RETRY_PAUSE, Watch,
    clock::Clock,
    funding,
    injection::inject,
    machine::CpuWatch,
    observer::Observer,
    sending::{self, Sender},
    signing::{Jobs, fresh_keys},
};
use crate::{
    Breakdown, LoadError, Measurement, NetworkSetup, Progress, Run, Stop,
    books::Books,
    rounds::Turn,
    tracker::{Brokers, Tracker},
    workload::Workload,
};

pub(super) struct Session<'a> {
    client: Client,
    network: Network,
    faucets: &'a [AccountKey],
    patience: Duration,
    watch: Watch<'a>,
    clock: Clock,
    observer: Observer,
    is_warm: bool,
    setup: NetworkSetup,
    runs: Vec<Run>,
}

/// Why a load ended before its last run.
enum Cut {
    Stopped,
    Failed(LoadError),
}

impl<E: Into<LoadError>> From<E> for Cut {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

impl<'a> Session<'a> {
    pub fn new(
        client: Client,
        network: Network,
        faucets: &'a [AccountKey],
        patience: Duration,
        watch: Watch<'a>,
    ) -> Self {
        let clock = Clock::start(&client);
        Self {
            observer: Observer::new(&client, &network, clock.clone(), patience),
            setup: NetworkSetup::of(&network),
            client,
            network,
            faucets,
            patience,
            watch,
            clock,
            is_warm: false,
            runs: Vec::new(),
        }
    }

    pub async fn run(
        mut self,
        workload: &Workload,
        turns: &[(u32, Mode)],
    ) -> Result<Measurement, LoadError> {
        self.setup.nodes = self.observer.settings().await;
        self.setup.coordinators = self.observer.coordinators().await.len() as u32;
        let ended = self.take_turns(workload, turns).await;
        let mut measured = Measurement::new(workload, self.network.chain_id, self.setup, self.runs);
        match ended {
            Ok(()) => {}
            Err(Cut::Stopped) => measured.mark_interrupted(),
            Err(Cut::Failed(error @ LoadError::Plan(_))) => return Err(error),
            Err(Cut::Failed(error)) if measured.runs.is_empty() => return Err(error),
            Err(Cut::Failed(error)) => measured.partial = Some(error.to_string()),
        }
        Ok(measured)
    }

    async fn take_turns(&mut self, workload: &Workload, turns: &[(u32, Mode)]) -> Result<(), Cut> {
        let plan = workload.plan();
        for round in turns.chunk_by(|one, next| one.0 == next.0) {
            if plan.rounds > 1 {
                (self.watch.note)(format!("round {} of {}", round[0].0 + 1, plan.rounds));
            }
            // Each run has accounts of its own, and a round's all exist before its first: every
            // mode starts from nonce 0 on a state of one size.
            let mut funded = if plan.finds_rate {
                Vec::new()
            } else {
                self.fund(workload, round.len()).await?
            };
            for (number, mode) in round {
                let mut turn = Turn::new(workload, *number)?;
                let ended = self.take(&mut turn, *mode, &mut funded).await;
                self.runs.extend(turn.finish());
                ended?;
            }
        }
        Ok(())
    }

    async fn take(
        &mut self,
        turn: &mut Turn,
        mode: Mode,
        funded: &mut Vec<Vec<AccountKey>>,
    ) -> Result<(), Cut> {
        while let Some(workload) = turn.next()? {
            if funded.is_empty() {
                (self.watch.note)(format!("{mode}: trying --rate {}", workload.plan().rate));
                *funded = self.fund(&workload, 1).await?;
            }
            let keys = funded.pop().unwrap_or_default();
            turn.record(self.measure(&workload, keys, mode).await?);
            unless_stopped(self.watch.stop, (self.watch.after_run)()).await?;
        }
        Ok(())
    }

    /// Funds the workload's accounts for so many runs. The first call also warms the network up.
    async fn fund(
        &mut self,
        workload: &Workload,
        runs: usize,
    ) -> Result<Vec<Vec<AccountKey>>, Cut> {
        let Watch { progress, stop, .. } = self.watch;
        let warm_up = workload.warm_up()?;
        let warm_up = Some(&warm_up).filter(|_| !self.is_warm);
        let funding = async {
            let (mut keys_by_run, mut grants) = (Vec::new(), Vec::new());
            for workload in std::iter::repeat_n(workload, runs).chain(warm_up) {
                let keys = fresh_keys(workload).await;
                let seated = keys.iter().zip(workload.seats());
                grants.extend(seated.map(|(key, seat)| (key.address(), seat.funds)));
                keys_by_run.push(keys);
            }
            let (client, network, patience) = (&self.client, &self.network, self.patience);
            let waiting = (&self.clock, patience);
            let heights = funding::fund(client, network, self.faucets, grants, waiting, progress);
            self.observer.await_funding(heights.await?).await;
            Ok::<_, LoadError>(keys_by_run)
        };
        let mut keys_by_run = unless_stopped(stop, funding).await??;
        if let Some(warm_up) = warm_up {
            progress(Progress::WarmingUp);
            let (keys, mode) = (
                keys_by_run.pop().unwrap_or_default(),
                workload.plan().modes[0],
            );
            let (mut tracker, jobs) = self.prepare(warm_up, keys, mode, &|_| ()).await?;
            let sender = self.sender(&[]);
            let sending = sending::drive(&sender, &mut tracker, jobs, &|_, _| ());
            unless_stopped(stop, sending).await??;
            let counts = tracker.finish().counts;
            if Some(counts.settled + counts.pruned) < warm_up.count() {
                return Err(LoadError::WarmUp.into());
            }
            self.is_warm = true;
        }
        Ok(keys_by_run)
    }

    async fn measure(
        &mut self,
        workload: &Workload,
        keys: Vec<AccountKey>,
        mode: Mode,
    ) -> Result<Run, Cut> {
        let Watch { progress, stop, .. } = self.watch;
        let (mut tracker, jobs) = self.prepare(workload, keys, mode, progress).await?;
        let presigned = jobs.presigned();
        let rest = self.setup.rest_before_run().min(self.patience);
        let before = unless_stopped(stop, self.observer.read_when_quiet(stop, rest)).await?;
        let running = |finished, elapsed| {
            progress(Progress::Running {
                mode,
                finished,
                total: workload.count(),
                elapsed,
            });
        };
        let (cpus, refusals_before) = (CpuWatch::start(), self.client.limited().refusals);
        let is_over = Cell::new(false);
        let sending = async {
            let sender = self.sender(&self.network.shards);
            let sent = sending::drive(&sender, &mut tracker, jobs, &running).await;
            is_over.set(true);
            sent.map(|()| cpus.busy_share()).map_err(LoadError::from)
        };
        let (faults, shard_size) = (&workload.plan().faults, self.setup.shard_size());
        let injecting = async {
            match self.watch.injector.filter(|_| !faults.is_empty()) {
                Some(injector) => {
                    inject(injector, &self.client, faults, shard_size, &is_over).await
                }
                None => Ok(Vec::new()),
            }
        };
        let (machine_busy, faults) = tokio::try_join!(sending, injecting)?;
        let rate_limited = self.client.limited().refusals - refusals_before;
        progress(Progress::Counting { mode });
        let after = self.observer.read_when_quiet(stop, Duration::ZERO).await;
        let tally = tracker.finish();
        let books = Books::between(&before, &after, mode, tally.foreign_outcomes);
        let run = Run::new(mode, tally, books);
        Ok(Run {
            presigned,
            offered_per_second: workload.plan().rate.per_second(),
            breakdown: Breakdown::between(&before, &after, &run),
            faults,
            machine_busy,
            rate_limited,
            ..run
        })
    }

    async fn prepare(
        &self,
        workload: &Workload,
        keys: Vec<AccountKey>,
        mode: Mode,
        progress: OnProgress<'_>,
    ) -> Result<(Tracker, Jobs), Cut> {
        let chain = self.network.chain_id;
        let tracker = Tracker::of(
            workload,
            Brokers::new(workload, &keys, chain, AccountKey::sign),
            self.network.block_items,
        );
        let signing = Jobs::prepare(workload, keys, mode, chain, progress);
        Ok((tracker, unless_stopped(self.watch.stop, signing).await??))
    }

    fn sender<'s>(&'s self, sampled: &'s [ShardInfo]) -> Sender<'s> {
        Sender {
            sampled,
            client: &self.client,
            heights: self.observer.heights(),
            clock: &self.clock,
            patience: self.patience,
            stop: self.watch.stop,
        }
    }
}

/// Drops work that measures nothing, as soon as the load is stopped.
async fn unless_stopped<T>(stop: &Stop, work: impl Future<Output = T>) -> Result<T, Cut> {
    let stopped = async {
        while !stop.is_requested() {
            sleep(RETRY_PAUSE).await;
        }
    };
    let done = tokio::select! {
        done = work => Some(done),
        () = stopped => None,
    };
    done.filter(|_| !stop.is_requested()).ok_or(Cut::Stopped)
}
