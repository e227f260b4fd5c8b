//! The `proxima` command: flags in, a library call, text or JSON out.

mod commands;
mod exit;
mod flags;
mod interrupt;
mod invocation;
mod output;
mod progress;

use std::{env, process::ExitCode};

use clap::Parser;
use proxima_service::config::refuse_misspelt;

use crate::{commands::Command, output::Output};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const EXAMPLES: &str = "\
Examples:
  proxima compare                  Measure the three cross-shard modes on a throwaway network
  proxima compare --simulate --shards 64
  proxima up --dir net             Run a network until Ctrl-C; then, in another terminal:
  proxima load --dir net --duration 30s
  proxima status --dir net

Exit status: 0 done, 1 failed, 2 wrong usage or unreadable input.";

/// A sharded BFT ledger for measuring how shards should talk to each other
#[derive(Parser)]
#[command(name = "proxima", version, after_help = EXAMPLES, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON value on standard output
    #[arg(long, global = true, help_heading = "Output")]
    json: bool,
}

fn main() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => return exit::unparsed(&error),
    };
    let variables = env::vars_os().filter(|(_, value)| !value.is_empty());
    if let Err(error) = refuse_misspelt(variables.filter_map(|(name, _)| name.into_string().ok())) {
        return exit::failed(&error.into());
    }
    proxima_cluster::raise_open_file_limit();
    match cli.command.run(Output::new(cli.json)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => exit::failed(&error),
    }
}
