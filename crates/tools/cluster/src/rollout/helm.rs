//! What a rollout asks of Helm.

use std::{
    fs::{self, File},
    io::{self, Read},
};

use serde_json::Value;
use tempfile::NamedTempFile;

use crate::rollout::{
    Change, RolloutError,
    history::History,
    program::{Program, failed},
    words::HelmWords,
};

/// Helm ignores this beside `--reset-values` or `--reuse-values`, so the user's choice holds.
const KEEP_VALUES: &str = "--reset-then-reuse-values";

#[derive(Debug)]
pub(super) struct Helm {
    pub release: String,
    pub words: HelmWords,
    /// Helm runs twice, and would find a pipe of values empty the second time.
    _piped_values: Vec<NamedTempFile>,
}

impl Helm {
    pub fn new(release: String, mut words: HelmWords) -> Result<Self, RolloutError> {
        let mut copies = Vec::new();
        words.redirect_files(|path| {
            let copy = copy_if_piped(path).map_err(|cause| RolloutError::Values {
                path: path.into(),
                cause,
            })?;
            let name = copy.as_ref().map(|it| it.path().display().to_string());
            copies.extend(copy);
            Ok(name)
        })?;
        Ok(Self {
            release,
            words,
            _piped_values: copies,
        })
    }

    /// Whether it succeeded. It says why not itself.
    pub fn run(&self, change: Change) -> Result<bool, RolloutError> {
        let words = match change {
            Change::Upgrade => vec!["upgrade", &self.release, KEEP_VALUES],
            Change::Rollback => vec!["rollback", &self.release],
        };
        Program::new("helm", &self.words.without(&[]), &words).show()
    }

    pub fn history(&self) -> Result<History, RolloutError> {
        let words = ["history", &self.release, "--output=json"];
        let revisions = Program::new("helm", &self.words.helm_place(), &words).items()?;
        History::of(&revisions).ok_or_else(|| failed("helm", "it lists no revision"))
    }

    /// The YAML that the change would apply. This changes nothing.
    pub fn manifest(&self, change: Change, history: &History) -> Result<String, RolloutError> {
        if change == Change::Rollback {
            let previous = history.latest.saturating_sub(1);
            let revision = format!("--revision={}", self.words.revision().unwrap_or(previous));
            let words = ["get", "manifest", &self.release, &revision];
            return Program::new("helm", &self.words.helm_place(), &words).text();
        }
        let words = [
            "upgrade",
            &self.release,
            KEEP_VALUES,
            "--dry-run=server",
            "--output=json",
        ];
        let flags = self.words.without(&["dry-run", "output"]);
        let output = Program::new("helm", &flags, &words).text()?;
        // Helm may first say which chart it pulled.
        let manifest = output.lines().rev().find_map(|line| {
            let release: Value = serde_json::from_str(line).ok()?;
            release["manifest"].as_str().map(String::from)
        });
        manifest.ok_or_else(|| failed("helm", "its dry run gave no manifest"))
    }
}

fn copy_if_piped(path: &str) -> io::Result<Option<NamedTempFile>> {
    let is_stream = |it: fs::Metadata| !it.is_file() && !it.is_dir();
    let mut source: Box<dyn Read> = if path.trim() == "-" {
        Box::new(io::stdin())
    } else if fs::metadata(path).is_ok_and(is_stream) {
        Box::new(File::open(path)?)
    } else {
        return Ok(None);
    };
    let mut copy = NamedTempFile::new()?;
    io::copy(&mut source, &mut copy)?;
    Ok(Some(copy))
}
