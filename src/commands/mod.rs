//! One file a command.

mod audit;
mod compare;
mod completions;
mod coordinator;
mod costs;
mod host_shard;
mod init;
mod load;
mod ready;
mod reference;
mod reproduce;
mod rollout;
mod sim;
mod status;
mod trace;
mod up;
mod validator;
mod wallet;

use anyhow::Result;
use clap::Subcommand;
use proxima_cluster::{HOST_COMMAND, janitor};
use proxima_service::process::require_open_files;

use crate::output::Output;

/// What Tokio opens for a runtime. It panics if it finds only some of them.
const RUNTIME_OPEN_FILES: usize = 6;

#[derive(Subcommand)]
pub enum Command {
    Compare(compare::Compare),
    Up(up::Up),
    Load(load::Load),
    Audit(audit::Audit),
    Status(status::Status),
    Ready(ready::Ready),
    Wallet(wallet::Wallet),
    Trace(trace::Trace),
    Sim(sim::Sim),
    Costs(costs::Costs),
    Reproduce(reproduce::Reproduce),
    Init(init::Init),
    Rollout(rollout::Rollout),
    Validator(validator::Validator),
    Coordinator(coordinator::Coordinator),
    Reference(reference::Reference),
    Completions(completions::Completions),
    #[command(name = janitor::COMMAND, hide = true)]
    Janitor,
    /// Print the microseconds that one signature takes in a batch, for scripts/bench
    #[command(hide = true)]
    VerifyCost,
    #[command(name = HOST_COMMAND, hide = true)]
    HostShard(host_shard::HostShard),
}

impl Command {
    pub fn run(self, output: Output) -> Result<()> {
        match self {
            Self::Compare(command) => block_on(command.run(output)),
            Self::Up(command) => block_on(command.run(output)),
            Self::Load(command) => block_on(command.run(output)),
            Self::Audit(command) => block_on(command.run(output)),
            Self::Status(command) => block_on(command.run(output)),
            Self::Ready(command) => block_on(command.run(output)),
            Self::Wallet(command) => block_on(command.run(output)),
            Self::Trace(command) => command.run(output),
            Self::Sim(command) => command.run(output),
            Self::Costs(command) => command.run(output),
            Self::Reproduce(command) => command.run(output),
            Self::Init(command) => command.run(output),
            Self::Rollout(command) => command.run(output),
            Self::Validator(command) => command.run(),
            Self::Coordinator(command) => command.run(),
            Self::Reference(command) => command.run(output),
            Self::Completions(command) => command.run(output),
            Self::HostShard(command) => command.run(),
            Self::VerifyCost => {
                let microseconds = proxima_loadgen::batch_verify_microseconds();
                output.print(&microseconds, microseconds)
            }
            Self::Janitor => block_on(async { Ok(janitor::serve().await?) }),
        }
    }
}

fn block_on(command: impl Future<Output = Result<()>>) -> Result<()> {
    require_open_files(RUNTIME_OPEN_FILES)?;
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(command);
    // Work that an interrupt abandoned must not hold up the exit.
    runtime.shutdown_background();
    result
}
