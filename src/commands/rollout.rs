use std::time::Duration;

use anyhow::Result;
use clap::{Args, ValueEnum};
use proxima_cluster::rollout::{Change, Outcome};
use serde_json::json;

use crate::{
    exit::Usage,
    flags::values,
    output::{Output, note},
};

const EXAMPLES: &str = "\
Examples:
  proxima rollout upgrade proxima net/chart --set image.tag=0.2.0
  proxima rollout rollback proxima --namespace ledger
  proxima rollout --patience 30m resume proxima";

/// Change a Helm release, replacing one validator a shard at a time; needs helm and kubectl
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Rollout {
    /// Stop if nothing becomes ready for this long
    #[arg(long, value_name = "TIME", value_parser = values::duration, default_value = "5m")]
    patience: Duration,
    /// What to do
    action: Action,
    /// The release's name
    release: String,
    /// The rest of Helm's command: the chart or revision, and its flags
    #[arg(
        value_name = "HELM_WORDS",
        trailing_var_arg = true,
        allow_hyphen_values = true
    )]
    helm_words: Vec<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Action {
    /// Run `helm upgrade`, keeping earlier values unless told --reset-values
    Upgrade,
    /// Run `helm rollback`
    Rollback,
    /// Finish a rollout that was interrupted
    Resume,
}

impl Rollout {
    pub fn run(self, output: Output) -> Result<()> {
        let change = match self.action {
            Action::Upgrade => Some(Change::Upgrade),
            Action::Rollback => Some(Change::Rollback),
            Action::Resume => None,
        };
        let rollout = proxima_cluster::rollout::Rollout::new(
            change,
            self.release,
            self.helm_words,
            self.patience,
        );
        match rollout.map_err(Usage::new)?.run(|it| note(it))? {
            Outcome::DryRun => output.print(
                &json!({"dry_run": true, "replaced": []}),
                "A dry run: nothing was changed.",
            ),
            Outcome::Finished { revision, replaced } => {
                let count = replaced.len();
                let text = format!(
                    "Every node is up to date and ready, at revision {revision}. Validators replaced: {count}."
                );
                output.print(&json!({"revision": revision, "replaced": replaced}), text)
            }
        }
    }
}
