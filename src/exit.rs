//! How a command that fails ends: one line on standard error, and status 1 or 2.

use std::{env, process::ExitCode};

use clap::{CommandFactory, error::ErrorKind};
use proxima_client::wallet::WalletError;
use proxima_cluster::ClusterError;
use proxima_files::FileError;
use proxima_loadgen::{LoadError, PlanError, SimulationError, placement::PlacementError};
use proxima_service::{NodeError, config::ConfigError};
use proxima_store::Shortage;
use proxima_trace::TraceError;

use crate::{Cli, output::note};

const FAILED: u8 = 1;
const USAGE: u8 = 2;

/// Flags that cannot be used together.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(String);

impl Usage {
    pub fn new(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }
}

pub fn failed(error: &anyhow::Error) -> ExitCode {
    let message = error.to_string();
    // Whatever a full disk or the open-file limit made fail, the usage was not at fault.
    if let Some(shortage) = Shortage::named_in(&message) {
        report(&shortage.explain(&message));
        return ExitCode::from(FAILED);
    }
    report(&message);
    ExitCode::from(if is_usage(error) { USAGE } else { FAILED })
}

/// Prints help or the version as they are, and any complaint as one line.
pub fn unparsed(error: &clap::Error) -> ExitCode {
    if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        // There is nobody to tell if the reader has gone.
        let _ = error.print();
        return ExitCode::from(if error.use_stderr() { USAGE } else { 0 });
    }
    report(&format!(
        "{}; see `{} --help`",
        complaint(error),
        command_path()
    ));
    ExitCode::from(USAGE)
}

/// What is wrong with a command line, in one line.
pub fn complaint(error: &clap::Error) -> String {
    let text = hide_passwords(&error.render().to_string());
    let paragraphs = text.trim_start_matches("error: ").split("\n\n");
    let substance =
        paragraphs.take_while(|it| !it.starts_with("Usage:") && !it.starts_with("For more"));
    let clauses = substance.map(|it| it.split_whitespace().collect::<Vec<_>>().join(" "));
    Vec::from_iter(clauses).join("; ")
}

fn is_usage(error: &anyhow::Error) -> bool {
    error.is::<Usage>()
        || error.is::<ConfigError>()
        || error.is::<PlacementError>()
        || matches!(
            error.downcast_ref(),
            Some(SimulationError::Plan(_) | SimulationError::Genesis(_))
        )
        || error.is::<FileError>()
        || error.is::<PlanError>()
        || error.is::<TraceError>()
        || matches!(error.downcast_ref(), Some(LoadError::Plan(_)))
        || error.downcast_ref().is_some_and(ClusterError::is_usage)
        || error.downcast_ref().is_some_and(NodeError::is_usage)
        || error.downcast_ref().is_some_and(WalletError::is_usage)
}

fn report(message: &str) {
    let line = hide_passwords(message).replace(char::is_control, " ");
    note(format_args!("error: {line}"));
}

/// Messages quote arguments, and a database URL may have been given in the wrong place.
pub fn hide_passwords(message: &str) -> String {
    let arguments = env::args_os().skip(1).chain(env::var_os("DATABASE_URL"));
    arguments.fold(message.to_owned(), |message, argument| {
        let argument = argument.to_string_lossy();
        let value = match argument.split_once('=') {
            Some((flag, value)) if flag.starts_with("--") && !flag.contains(':') => value,
            _ => &argument,
        };
        let has_credentials = (value.rsplit_once('@')).is_some_and(|(user, _)| user.contains(':'));
        if has_credentials || value.to_lowercase().contains("password=") {
            message.replace(value, "<hidden: it may hold a password>")
        } else {
            message
        }
    })
}

/// Such as "proxima wallet send": the command that the user got as far as.
fn command_path() -> String {
    let root = Cli::command();
    let (mut command, mut path) = (&root, root.get_name().to_owned());
    for argument in env::args_os().skip(1) {
        if let Some(inner) = command.find_subcommand(argument) {
            command = inner;
            path = format!("{path} {}", inner.get_name());
        }
    }
    path
}
