//! Upgrades a Helm release one validator a shard at a time.
//!
//! Each validator is a StatefulSet of its own, so Kubernetes would restart them all at once. A
//! rollout first *holds* each one with a partition, which Helm leaves alone. It then runs Helm, and
//! lets them go in turn. All its state is in the cluster, so another run can finish it.

mod plan;
mod release;
mod tools;

use std::{
    thread,
    time::{Duration, Instant},
};

use plan::Plan;
use release::Release;
use tools::Tools;

const POLL: Duration = Duration::from_millis(500);

#[derive(Debug, thiserror::Error)]
pub enum RolloutError {
    #[error(
        "{0} is not passed on to kubectl; name the cluster with --kubeconfig or --kube-context"
    )]
    UnsupportedFlag(String),
    #[error("cannot run {program}: {cause}")]
    Tool {
        program: &'static str,
        cause: String,
    },
    #[error(
        "release {0} has no validators in this namespace; check --namespace, and install a new release with Helm itself"
    )]
    NoValidators(String),
    #[error("Helm failed, and no validator was changed")]
    HelmChangedNothing,
    #[error(
        "{cause}; validators that are still held keep running as they were, until `proxima rollout rollback` undoes the change or `proxima rollout resume` goes on"
    )]
    Halted { cause: String },
}

/// What Helm is to do before the validators are replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Upgrade,
    Rollback,
}

#[derive(Debug)]
pub struct Rollout {
    tools: Tools,
    /// How long it waits for any one step.
    patience: Duration,
}

impl Rollout {
    /// `helm_words` follow the release's name in Helm's command.
    pub fn new(
        release: String,
        helm_words: Vec<String>,
        patience: Duration,
    ) -> Result<Self, RolloutError> {
        let tools = Tools::new(release, helm_words)?;
        Ok(Self { tools, patience })
    }

    /// With no `change`, it finishes an earlier one. Gives the validators that it replaced, in order.
    pub fn run(
        &self,
        change: Option<Change>,
        mut note: impl FnMut(&str),
    ) -> Result<Vec<String>, RolloutError> {
        let before = self.tools.look()?;
        let plan = Plan::new(&before.validators);
        if let Some(change) = change {
            let rolling = before.validators.iter().filter(|it| !it.waits_for_deletion);
            self.tools.hold(rolling)?;
            note("the validators are held; if this is interrupted, run `proxima rollout resume`");
            self.apply(change)?;
        }
        let replaced = self.replace_all(plan, &mut note).map_err(halted)?;
        let after = self.tools.look()?;
        self.tools.let_go(&after.validators)?;
        if let Some((claim, size)) = &after.volume_to_grow {
            note(&format!("resizing {claim} to {size}"));
            self.tools.resize(claim, size)?;
        }
        Ok(replaced)
    }

    fn apply(&self, change: Change) -> Result<(), RolloutError> {
        let ran = self.tools.helm(change);
        if matches!(ran, Ok(true)) {
            return Ok(());
        }
        let release = self.look_once_observed()?;
        if !release.validators.iter().all(|it| it.is_current) {
            return Err(halted(
                ran.err().map_or("Helm failed".into(), |it| it.to_string()),
            ));
        }
        self.tools.let_go(&release.validators)?;
        ran.and(Err(RolloutError::HelmChangedNothing))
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
            let due = plan.next(&release);
            for validator in &due {
                note(&format!("replacing {}", validator.name));
                (self.tools.replace(validator)).map_err(|it| it.to_string())?;
                replaced.push(validator.name.clone());
            }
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

    /// Until Kubernetes has read a changed StatefulSet, it shows the old pod as current.
    fn look_once_observed(&self) -> Result<Release, RolloutError> {
        let started = Instant::now();
        loop {
            let release = self.tools.look()?;
            if release.is_observed {
                return Ok(release);
            }
            if started.elapsed() > self.patience {
                return Err(RolloutError::Tool {
                    program: "kubectl",
                    cause: "the cluster's controllers do not act on the change".into(),
                });
            }
            thread::sleep(POLL);
        }
    }
}

fn halted(cause: String) -> RolloutError {
    RolloutError::Halted { cause }
}
