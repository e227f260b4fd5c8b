//! One run of the binary.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::{ExitStatus, Stdio},
};

use serde_json::Value;
use tempfile::TempDir;
use tokio::{
    io::AsyncReadExt,
    process::{Child, Command},
    time::timeout,
};

use super::DEADLINE;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_proxima");

/// An empty working directory, with a `TMPDIR` of its own.
pub struct Sandbox {
    _root: TempDir,
    path: PathBuf,
}

impl Sandbox {
    pub fn new() -> Self {
        // The space catches any path that is not passed as one word.
        let root = TempDir::with_prefix("proxima test ").unwrap();
        let path = root.path().canonicalize().unwrap();
        fs::create_dir(path.join("tmp")).unwrap();
        Self { _root: root, path }
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.path.join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::write(self.path(name), text).unwrap();
    }

    /// What is in `TMPDIR`.
    pub fn temporary_files(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.path("tmp")).unwrap();
        entries.map(|entry| entry.unwrap().path()).collect()
    }

    /// The command lines of the live processes that name a file in here, as every node does.
    pub fn processes(&self) -> Vec<String> {
        let mut ps = std::process::Command::new("ps");
        let listing = ps.args(["-A", "-ww", "-o", "args="]).output().unwrap();
        assert!(listing.status.success());
        let listing = String::from_utf8_lossy(&listing.stdout);
        let lines = listing.lines().map(str::to_owned);
        lines
            .filter(|line| line.contains(self.path.to_str().unwrap()))
            .collect()
    }

    /// `proxima` with these words as arguments, unaffected by the developer's own variables. Like
    /// a shell's job, it leads a process group.
    pub fn command(&self, words: &str) -> Command {
        self.prepare(Command::new(PROGRAM), words)
    }

    /// [`Sandbox::command`] under a shell's `ulimit`, such as `-n 20`. A write past the file-size
    /// limit fails as one to a full disk does, and raises no signal.
    pub fn limited(&self, limit: &str, words: &str) -> Command {
        let script = format!("trap '' XFSZ; ulimit {limit} && exec \"$0\" \"$@\"");
        let mut shell = Command::new("sh");
        shell.args(["-c", &script, PROGRAM]);
        self.prepare(shell, words)
    }

    fn prepare(&self, mut command: Command, words: &str) -> Command {
        let names = env::vars_os().filter_map(|(name, _)| name.into_string().ok());
        for name in names.filter(|name| name.starts_with("PROXIMA_") || name == "DATABASE_URL") {
            command.env_remove(name);
        }
        command
            .args(words.split_whitespace())
            .current_dir(&self.path)
            .env("TMPDIR", self.path("tmp"))
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .process_group(0)
            .kill_on_drop(true);
        command
    }

    pub fn start(&self, words: &str) -> Running {
        Running::start(&mut self.command(words))
    }

    pub async fn run(&self, words: &str) -> Finished {
        self.start(words).finish().await
    }

    /// Runs a command with `--json`, and expects it to succeed.
    pub async fn json(&self, words: &str) -> Value {
        self.run(&format!("{words} --json"))
            .await
            .succeeded()
            .json()
    }
}

/// A process that is killed if this is dropped.
pub struct Running {
    child: Child,
    pub pid: u32,
    stderr: Vec<u8>,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let child = command.spawn().unwrap();
        Self {
            pid: child.id().unwrap(),
            child,
            stderr: Vec::new(),
        }
    }

    /// What a terminal does on Ctrl-C.
    pub fn interrupt_group(&self) {
        signal(-i64::from(self.pid), "INT");
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// Waits until standard error has shown `text`.
    pub async fn wait_for_note(&mut self, text: &str) {
        let stderr = self.child.stderr.as_mut().unwrap();
        while !String::from_utf8_lossy(&self.stderr).contains(text) {
            let read = timeout(DEADLINE, stderr.read_buf(&mut self.stderr)).await;
            let seen = String::from_utf8_lossy(&self.stderr);
            assert!(matches!(read, Ok(Ok(1..))), "no {text:?} in: {seen}");
        }
    }

    /// Waits for the process to end, and for every process that shares its outputs.
    pub async fn finish(mut self) -> Finished {
        let output = timeout(DEADLINE, self.child.wait_with_output()).await;
        let output = output.expect("the command should end").unwrap();
        self.stderr.extend(output.stderr);
        Finished {
            status: output.status,
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(self.stderr).unwrap(),
        }
    }
}

#[derive(Debug)]
pub struct Finished {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    #[track_caller]
    pub fn succeeded(self) -> Self {
        assert!(
            self.status.success(),
            "{}\n{}\n{}",
            self.status,
            self.stderr,
            self.stdout
        );
        self
    }

    /// Standard output, which must be exactly one JSON value.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }

    /// Asserts that it printed nothing but one line of error, which holds `cause`.
    #[track_caller]
    pub fn assert_refused(&self, status: i32, cause: &str) {
        assert_eq!(self.status.code(), Some(status), "{self:?}");
        assert_eq!(
            (self.stderr.lines().count(), &*self.stdout),
            (1, ""),
            "{self:?}"
        );
        assert!(self.stderr.starts_with("error: "), "{self:?}");
        assert!(self.stderr.contains(cause), "no {cause:?} in {self:?}");
    }
}

/// Sends a signal, such as "KILL", to a process, or to a group if `pid` is negative.
pub fn signal(pid: impl Into<i64>, name: &str) {
    let script = format!("kill -s {name} -- {}", pid.into());
    let status = std::process::Command::new("sh")
        .args(["-c", &script])
        .status();
    assert!(status.unwrap().success(), "{script}");
}
