//! Removes a throwaway network, even if the process that ran it is killed.
//!
//! The janitor is a process in a group of its own, so that Ctrl-C misses it. It makes a temporary
//! directory, prints its path, and reads its standard input to the end. The parent and every node
//! hold that pipe open, so the end comes exactly when all of them are gone. It then drops the
//! network's schemas and removes the directory. It takes no path, so it can remove nothing else.

use std::{
    ffi::OsString,
    io::{self, PipeWriter, Write},
    os::unix::ffi::{OsStrExt, OsStringExt},
    path::Path,
    process::Stdio,
};

use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
    signal::unix::{SignalKind, signal},
};

use crate::{ClusterError, NetworkDir, database};

/// The hidden command under which the binary must call [`serve`].
pub const COMMAND: &str = "janitor";

/// Runs the janitor: a child process that waits for the network to end, and then removes it.
pub async fn serve() -> Result<(), ClusterError> {
    // A signal meant for every `proxima` process must not end the one that tidies up after them.
    let signals = [
        SignalKind::interrupt(),
        SignalKind::terminate(),
        SignalKind::hangup(),
    ];
    let _ignored = signals.map(signal);
    let Ok(scratch) = tempfile::Builder::new().prefix("proxima-").tempdir() else {
        // The parent finds no path, and tells the user.
        return Ok(());
    };
    let dir = NetworkDir::new(scratch.path());
    // If either pipe fails the parent is gone, which is what we are waiting for.
    let mut stdout = io::stdout();
    let line = [dir.path().as_os_str().as_bytes(), b"\0"].concat();
    let _ = stdout.write_all(&line).and_then(|()| stdout.flush());
    let _ = tokio::io::copy(&mut tokio::io::stdin(), &mut tokio::io::sink()).await;

    let dropped = database::drop_schemas(&dir).await;
    (scratch.close()).map_err(ClusterError::io("remove", dir.path()))?;
    dropped
}

/// The parent's handle on the janitor process. Dropping it starts the cleanup without waiting for
/// it.
pub(crate) struct Janitor {
    child: Child,
    pub janitor_pipe: PipeWriter,
    pub dir: NetworkDir,
}

impl Janitor {
    pub async fn spawn(program: &Path) -> Result<Self, ClusterError> {
        let failed = || ClusterError::io("run", program);
        let (watched, janitor_pipe) = io::pipe().map_err(failed())?;
        let mut child = Command::new(program)
            .arg(COMMAND)
            .stdin(watched)
            .stdout(Stdio::piped())
            .process_group(0)
            .spawn()
            .map_err(failed())?;
        let mut path = Vec::new();
        if let Some(stdout) = child.stdout.take() {
            let mut stdout = BufReader::new(stdout);
            stdout.read_until(0, &mut path).await.map_err(failed())?;
        }
        match path.pop() {
            Some(0) => Ok(Self {
                child,
                janitor_pipe,
                dir: NetworkDir::new(OsString::from_vec(path)),
            }),
            _ => Err(ClusterError::NoScratch),
        }
    }

    /// Waits for the cleanup, which starts once the nodes are gone too.
    pub async fn finish(mut self) -> Result<(), ClusterError> {
        drop(self.janitor_pipe);
        match self.child.wait().await {
            Ok(status) if status.success() => Ok(()),
            _ => Err(ClusterError::Leftovers),
        }
    }
}
