//! Upgrades a Helm release one validator a shard at a time.
//!
//! Each validator is a StatefulSet of its own, so Kubernetes would restart them all at once. A
//! rollout first *holds* each one with a partition, which Helm leaves alone. It then runs Helm, and
//! lets them go in turn. All its state is in the cluster, so another run can finish it.

mod error;
mod helm;
mod history;
mod kubectl;
mod objects;
mod plan;
mod program;
mod release;
mod volume;
mod wire;
mod words;

use std::{
    thread,
    time::{Duration, Instant},
};

pub use error::RolloutError;
use helm::Helm;
use history::History;
use kubectl::Kubectl;
use plan::Plan;
use release::{Release, Strategy};
use serde_json::Value;
use volume::Growth;
use words::{HelmWords, refused};

const POLL: Duration = Duration::from_millis(500);

/// What Helm is to do before the validators are replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Upgrade,
    Rollback,
}

#[derive(Debug)]
pub enum Outcome {
    /// Helm only printed what it would do, or its help.
    DryRun,
    /// Every node is ready, and as Helm's `revision` has it.
    Finished {
        revision: u64,
        /// The validators that this run replaced, in order.
        replaced: Vec<String>,
    },
}

#[derive(Debug)]
pub struct Rollout {
    /// `None` finishes an earlier rollout.
    change: Option<Change>,
    helm: Helm,
    kubectl: Kubectl,
    /// How long the rollout waits for any one step.
    patience: Duration,
}

impl Rollout {
    /// `helm_words` follow the release's name in Helm's command.
    pub fn new(
        change: Option<Change>,
        release: String,
        helm_words: Vec<String>,
        patience: Duration,
    ) -> Result<Self, RolloutError> {
        let words = HelmWords::parse(helm_words)?;
        if change.is_none() && words.change_nothing() {
            return Err(refused("a dry run", "`resume` gives Helm nothing to do"));
        }
        Ok(Self {
            change,
            kubectl: Kubectl::new(&release, &words)?,
            helm: Helm::new(release, words)?,
            patience,
        })
    }

    pub fn run(&self, mut note: impl FnMut(&str)) -> Result<Outcome, RolloutError> {
        if let Some(change) = self.change.filter(|_| self.helm.words.change_nothing()) {
            let outcome = self.helm.run(change)?.then_some(Outcome::DryRun);
            return outcome.ok_or(RolloutError::HelmChangedNothing(None));
        }
        let live = self.kubectl.objects()?;
        let before = self.release_of(&live)?;
        let mut history = self.helm.history()?;
        if let Some(change) = self.change {
            let wanted = self.preview(change, &history)?;
            wire::check(&live, &wanted)?;
            if !before.keeps_strategy_under(&wanted) {
                let why =
                    "the hold rests on it; change it alone, with Helm, which restarts nothing";
                return Err(refused("a change of validator.updateStrategy", why));
            }
            self.grow_volume(&wanted, &live, &mut note)?;
            (self.kubectl).set_strategy(&before.validators, Strategy::Held)?;
            note("the validators are held; if this is interrupted, run `proxima rollout resume`");
            self.apply(change, &history)?;
            history = self.helm.history()?;
        }
        history.expect_finished(&self.helm.release)?;
        if self.change.is_none() {
            self.grow_volume(&live, &live, &mut note)?;
        }
        let plan = Plan::new(&before.validators);
        let replaced = self.replace_all(plan, &mut note).map_err(halted)?;
        self.end_holds(&self.look()?)?;
        let revision = history.latest;
        Ok(Outcome::Finished { revision, replaced })
    }

    /// The objects that the change would apply.
    fn preview(&self, change: Change, history: &History) -> Result<Vec<Value>, RolloutError> {
        if change == Change::Upgrade && history.is_pending() {
            history.expect_finished(&self.helm.release)?;
        }
        let manifest = (self.helm.manifest(change, history)).map_err(|error| match error {
            RolloutError::Failed { complaint, .. } => {
                RolloutError::HelmChangedNothing(Some(complaint))
            }
            other => other,
        })?;
        self.kubectl.objects_in(&manifest)
    }

    /// The volume grows before Helm runs, since the chart fits the stores' budgets to the volume that it finds.
    fn grow_volume(
        &self,
        wanted: &[Value],
        live: &[Value],
        note: &mut impl FnMut(&str),
    ) -> Result<(), RolloutError> {
        if let Some(growth) = Growth::of(wanted, live) {
            self.kubectl.grow(&growth)?;
            note(&format!("resizing {} to {}", growth.claim, growth.to));
        }
        Ok(())
    }

    fn apply(&self, change: Change, before: &History) -> Result<(), RolloutError> {
        if !before.is_finished() {
            // Helm has lost track of these. A stray Job would run beside the next one, and Helm 3
            // fails to roll back over an object that its last revision lacks.
            self.kubectl.delete_loads()?;
        }
        let succeeded = self.helm.run(change)?;
        let validators = self.look()?.validators;
        if let Some(free) = validators.iter().find(|it| it.strategy.is_free()) {
            self.kubectl.set_strategy(&validators, Strategy::Held)?;
            return Err(halted(format!(
                "{} lost its hold while Helm ran, so its shard may have restarted at once",
                free.name
            )));
        }
        if succeeded {
            return Ok(());
        }
        let release = self.look_once_observed()?;
        if release.validators.iter().all(|it| it.is_current) {
            self.end_holds(&release)?;
            return Err(RolloutError::HelmChangedNothing(None));
        }
        self.helm.history()?.expect_finished(&self.helm.release)?;
        Err(halted("Helm failed".into()))
    }

    fn replace_all(
        &self,
        mut plan: Plan,
        note: &mut impl FnMut(&str),
    ) -> Result<Vec<String>, String> {
        let (mut replaced, mut last_progress) = (Vec::new(), Instant::now());
        let mut fewest_unsettled = usize::MAX;
        loop {
            let release = self.look_once_observed().map_err(|it| it.to_string())?;
            let due = self
                .step(&mut plan, &release)
                .map_err(|it| it.to_string())?;
            for name in &due {
                note(&format!("replacing {name}"));
            }
            replaced.extend_from_slice(&due);
            let unsettled = release.unsettled();
            if unsettled == 0 {
                return Ok(replaced);
            }
            // A pod that is ready and unready by turns must not count as progress for ever.
            if !due.is_empty() || unsettled < fewest_unsettled {
                (fewest_unsettled, last_progress) = (unsettled, Instant::now());
            } else if last_progress.elapsed() > self.patience {
                let (waited, troubles) = (self.patience.as_secs(), release.troubles.join("; "));
                return Err(format!(
                    "nothing has become ready for {waited} s: {troubles}"
                ));
            }
            thread::sleep(POLL);
        }
    }

    /// Gives the validators whose turn has just come.
    fn step(&self, plan: &mut Plan, release: &Release) -> Result<Vec<String>, RolloutError> {
        let due = plan.next(release);
        (self.kubectl).set_strategy(due.iter().copied(), Strategy::LetGo)?;
        (plan.stuck(release)).try_for_each(|it| self.kubectl.delete_pod(it))?;
        Ok(due.iter().map(|it| it.name.clone()).collect())
    }

    /// A settled validator needs no partition, and any would keep Helm from changing to `OnDelete`.
    fn end_holds(&self, release: &Release) -> Result<(), RolloutError> {
        let (settled, others): (Vec<_>, Vec<_>) =
            release.validators.iter().partition(|it| it.is_settled());
        self.kubectl.set_strategy(settled, Strategy::Rolling)?;
        self.kubectl.set_strategy(others, Strategy::LetGo)
    }

    fn look(&self) -> Result<Release, RolloutError> {
        self.release_of(&self.kubectl.objects()?)
    }

    fn release_of(&self, objects: &[Value]) -> Result<Release, RolloutError> {
        let release = Release::of(objects);
        if release.validators.is_empty() {
            return Err(RolloutError::NoValidators(self.helm.release.clone()));
        }
        Ok(release)
    }

    /// Until Kubernetes has read a changed StatefulSet, it shows the old pod as current.
    fn look_once_observed(&self) -> Result<Release, RolloutError> {
        let started = Instant::now();
        loop {
            let release = self.look()?;
            if release.is_observed {
                return Ok(release);
            }
            if started.elapsed() > self.patience {
                return Err(RolloutError::NotObserved);
            }
            thread::sleep(POLL);
        }
    }
}

fn halted(cause: String) -> RolloutError {
    RolloutError::Halted { cause }
}
