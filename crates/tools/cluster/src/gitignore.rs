//! Keeps a network's secrets out of Git.

use std::{fs, io::ErrorKind};

use crate::{ClusterError, NetworkDir, Target, files};

const HEADING: &str = "# Proxima's keys and passwords.";

/// Adds the lines that the directory's `.gitignore` lacks, and keeps any others.
pub(crate) fn write(dir: &NetworkDir, target: Target) -> Result<(), ClusterError> {
    let of_target = match target {
        Target::Local => None,
        Target::Compose => Some("/.env"),
        Target::K8s => Some("/secrets.yaml"),
    };
    let file = dir.path().join(".gitignore");
    let mut text = match fs::read_to_string(&file) {
        Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
        read => read.map_err(ClusterError::io("read", &file))?,
    };
    // Beside its key, a node has a configuration that may hold a password.
    let secrets = ["/keys/", "/nodes/"].into_iter().chain(of_target);
    let missing: Vec<_> = (secrets.filter(|it| !text.lines().any(|line| line == *it))).collect();
    if missing.is_empty() {
        return Ok(());
    }
    if !text.is_empty() && !text.ends_with('\n') {
        text.push('\n');
    }
    files::write_public(&file, &format!("{text}{HEADING}\n{}\n", missing.join("\n")))
}
