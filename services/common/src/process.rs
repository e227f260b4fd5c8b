//! Runs a node as a process: logging, signals and exit.

use std::{
    convert::Infallible,
    env, future,
    io::{self, IsTerminal},
    time::Duration,
};

use futures_util::{StreamExt, future::join_all, stream::FuturesUnordered};
use proxima_store::Shortage;
use tokio::{
    runtime,
    signal::unix::{SignalKind, signal},
};
use tracing_subscriber::EnvFilter;

use crate::{NodeError, NodeHandle, config::DEFAULT_LOG_FILTER, parent::Parent};

/// The variable that holds the log's filter, such as `debug` or `info,proxima_net=debug`.
pub const LOG_FILTER: &str = "PROXIMA_LOG";
/// What a node opens for its runtimes, its store and a few links. Actix panics if it finds too few.
const NODE_OPEN_FILES: usize = 32;
const OPEN_FILES_POLL: Duration = Duration::from_secs(5);

/// Logs to standard error, unless the process has a log already.
pub fn start_logging() {
    let given = env::var(LOG_FILTER).ok().filter(|it| !it.trim().is_empty());
    let (filter, mistake) = match given.map(EnvFilter::try_new).transpose() {
        Ok(filter) => (filter, None),
        Err(mistake) => (None, Some(mistake)),
    };
    let filter = filter.unwrap_or_else(|| DEFAULT_LOG_FILTER.into());
    let _ = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none())
        // It would panic on reporting that standard error is closed.
        .log_internal_errors(false)
        .try_init();
    if let Some(mistake) = mistake {
        tracing::warn!("{LOG_FILTER} is ignored: {mistake}");
    }
}

/// Starts a node, and blocks until it fails or the process is told to stop. It is not to be called
/// from asynchronous code.
pub fn run(
    exit_on_stdin_close: bool,
    start: impl FnOnce() -> Result<NodeHandle, NodeError>,
) -> Result<(), NodeError> {
    run_all(exit_on_stdin_close, || Ok(vec![start()?]))
}

/// [`run`] for several nodes, which all end when one fails. This is the one owner of SIGTERM and
/// SIGINT.
pub fn run_all(
    exit_on_stdin_close: bool,
    start: impl FnOnce() -> Result<Vec<NodeHandle>, NodeError>,
) -> Result<(), NodeError> {
    start_logging();
    require_open_files(NODE_OPEN_FILES)?;
    let runtime = runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(async {
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let parent = exit_on_stdin_close.then(Parent::listen).transpose()?;
        let mut nodes = start()?;
        let switches: Vec<_> = nodes.iter().map(|node| node.cut.clone()).collect();
        let stdin_closed = async {
            match parent {
                Some(parent) => parent.obey(&switches).await,
                None => future::pending().await,
            }
        };
        let mut failures: FuturesUnordered<_> = nodes.iter_mut().map(NodeHandle::failure).collect();
        let cause = tokio::select! {
            Some(error) = failures.next() => return Err(error),
            never = watch_open_files() => match never {},
            _ = terminate.recv() => "SIGTERM",
            _ = interrupt.recv() => "SIGINT",
            () = stdin_closed => "standard input closed",
        };
        tracing::info!(cause, "stopping");
        drop(failures);
        let stopped = join_all(nodes.into_iter().map(NodeHandle::stop)).await;
        stopped.into_iter().collect()
    })
}

/// Fails, naming the limit, unless this process can open `count` more files.
pub fn require_open_files(count: usize) -> io::Result<()> {
    Shortage::probe_open_files(count).map_or(Ok(()), |shortage| Err(io::Error::other(shortage)))
}

/// Logs when the process runs out of open files. It then refuses users and peers, and none of them
/// can tell why.
async fn watch_open_files() -> Infallible {
    loop {
        tokio::time::sleep(OPEN_FILES_POLL).await;
        if let Some(shortage) = Shortage::probe_open_files(1) {
            tracing::warn!("cannot take more connections: {shortage}");
        }
    }
}
