//! One node's process.

use std::{
    env,
    ffi::OsString,
    fs::{File, OpenOptions},
    io::{self, PipeWriter, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
    process::Stdio,
};

use proxima_queues::shaping::Cut;
use proxima_service::{
    config::{EXIT_ON_STDIN_CLOSE, Tuning},
    parent::cut_line,
};
use rustix::process::{Pid, Signal, kill_process};
use tokio::{
    io::AsyncWriteExt,
    net::unix::pipe,
    process::{Child, Command},
};

use crate::{ClusterError, Death, NetworkDir, NodeId, RosterEntry};

/// The milliseconds for which a node's allocator keeps free memory. By default it gives a block's
/// buffers back every second, and then pays the kernel to map them again.
const PURGE_DELAY: &str = "MIMALLOC_PURGE_DELAY";

/// The hidden command that runs all validators of one shard of a throwaway network.
pub const HOST_COMMAND: &str = "host-shard";
/// How much of a log's end is searched for its last line.
const LOG_TAIL_BYTES: u64 = 4096;

pub(crate) struct NodeProcess {
    pub entry: RosterEntry,
    child: Child,
    /// The node stops when this closes, which it does however its parent ends.
    stdin: Option<pipe::Sender>,
    is_paused: bool,
    log: PathBuf,
    /// Where this process's lines begin.
    log_start: u64,
}

impl NodeProcess {
    /// `dir` must be absolute. The node holds `janitor_pipe` open for as long as it lives.
    pub fn start(
        program: &Path,
        dir: &NetworkDir,
        node: NodeId,
        api: String,
        arguments: Vec<OsString>,
        janitor_pipe: Option<&PipeWriter>,
        cut: Option<Cut>,
    ) -> Result<Self, ClusterError> {
        let log = dir.log_file(node);
        let (stdout, stderr, log_start) =
            outputs(&log, janitor_pipe).map_err(ClusterError::io("write", &log))?;
        let (node_input, stdin) = input(cut).map_err(ClusterError::io("run", program))?;
        let mut command = Command::new(program);
        for (name, _) in env::vars_os() {
            if !is_passed_on(&name.to_string_lossy()) {
                command.env_remove(name);
            }
        }
        if env::var_os(PURGE_DELAY).is_none() {
            command.env(PURGE_DELAY, "10000");
        }
        let child = command
            .args(&arguments)
            .env(EXIT_ON_STDIN_CLOSE, "1")
            // Where the kernel gives huge pages unasked, they would multiply a network's memory.
            .env("MIMALLOC_ALLOW_THP", "0")
            .stdin(node_input)
            .stdout(stdout)
            .stderr(stderr)
            // Ctrl-C then reaches the parent alone, which does not mistake its effect for a crash.
            .process_group(0)
            .kill_on_drop(true)
            .spawn()
            .map_err(ClusterError::io("run", program))?;
        let words = [OsString::from(program)].into_iter().chain(arguments);
        Ok(Self {
            entry: RosterEntry {
                node,
                api,
                pid: child.id().unwrap_or_default(),
                command: words.map(|word| word.to_string_lossy().into()).collect(),
            },
            stdin: Some(stdin),
            is_paused: false,
            child,
            log,
            log_start,
        })
    }

    /// Reaps the process if it has ended.
    pub fn death(&mut self) -> Option<Death> {
        Some(Death {
            status: self.child.try_wait().ok()??,
            node: self.entry.node,
            last_line: self.last_line(),
        })
    }

    pub fn is_paused(&self) -> bool {
        self.is_paused
    }

    pub fn set_paused(&mut self, is_paused: bool) -> Result<(), ClusterError> {
        let (action, signal) = if is_paused {
            ("pause", Signal::STOP)
        } else {
            ("resume", Signal::CONT)
        };
        // A child has no id once it is reaped, which is when another process could get that id.
        if let Some(pid) = (self.child.id()).and_then(|id| Pid::from_raw(id as i32)) {
            kill_process(pid, signal).map_err(|cause| self.cannot(action, cause.into()))?;
        }
        self.is_paused = is_paused;
        Ok(())
    }

    pub async fn set_cut(&mut self, cut: Option<Cut>) -> Result<(), ClusterError> {
        let Some(stdin) = &mut self.stdin else {
            return Ok(());
        };
        match stdin.write_all(cut_line(cut).as_bytes()).await {
            // A node that has died is reported as that.
            Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
                Err(self.cannot("change the links of", cause))
            }
            _ => Ok(()),
        }
    }

    /// Kills the process, and returns once it is gone.
    pub async fn kill(mut self) -> Result<(), ClusterError> {
        let killed = self.child.kill().await;
        killed.map_err(|cause| self.cannot("kill", cause))
    }

    fn cannot(&self, action: &'static str, cause: io::Error) -> ClusterError {
        let node = self.entry.node;
        ClusterError::Fault {
            action,
            node,
            cause,
        }
    }

    pub fn ask_to_stop(&mut self) {
        self.stdin = None;
    }

    /// Returns once the process is gone, and kills it if that has not happened by `deadline`.
    pub async fn end_by(&mut self, deadline: tokio::time::Instant) {
        if (tokio::time::timeout_at(deadline, self.child.wait()).await).is_err() {
            // It fails only for a process that has ended already.
            let _ = self.child.kill().await;
        }
    }

    pub fn last_line(&self) -> Option<String> {
        let mut file = File::open(&self.log).ok()?;
        let tail_start = file.metadata().ok()?.len().saturating_sub(LOG_TAIL_BYTES);
        (file.seek(SeekFrom::Start(tail_start.max(self.log_start)))).ok()?;
        let mut tail = Vec::new();
        file.take(LOG_TAIL_BYTES).read_to_end(&mut tail).ok()?;
        let tail = String::from_utf8_lossy(&tail);
        let line = tail.lines().map(str::trim).rfind(|line| !line.is_empty());
        line.map(str::to_owned)
    }
}

/// Both ends of a node's standard input, in which a cut already waits for the node.
fn input(cut: Option<Cut>) -> io::Result<(Stdio, pipe::Sender)> {
    let (reader, mut writer) = io::pipe()?;
    if cut.is_some() {
        writer.write_all(cut_line(cut).as_bytes())?;
    }
    Ok((reader.into(), pipe::Sender::from_owned_fd(writer.into())?))
}

fn outputs(log: &Path, janitor_pipe: Option<&PipeWriter>) -> io::Result<(Stdio, Stdio, u64)> {
    let file = OpenOptions::new().create(true).append(true).open(log)?;
    let length = file.metadata()?.len();
    let stdout = match janitor_pipe {
        Some(janitor_pipe) => janitor_pipe.try_clone()?.into(),
        None => file.try_clone()?.into(),
    };
    Ok((stdout, file.into(), length))
}

/// Variables that tune every node alike are passed on. Any other `PROXIMA_*` variable would give all
/// nodes one identity, port or store.
fn is_passed_on(variable: &str) -> bool {
    let mut shared = Tuning::PREFIXES.into_iter().chain(["PROXIMA_LOG"]);
    !variable.starts_with("PROXIMA_") || shared.any(|prefix| variable.starts_with(prefix))
}

/// Raises this process's limit on open files, and so its children's, as far as it may. The usual
/// 256 or 1,024 is too few for a large network.
pub fn raise_open_file_limit() {
    // A process that cannot raise it may still fit, and says so itself if it does not.
    let _ = rlimit::increase_nofile_limit(u64::MAX);
}
