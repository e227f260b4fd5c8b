//! Reads and writes a network's files. Writes are atomic.

use std::{fs, io, path::Path};

use proxima_files::{FileError, read_text, replace};
use proxima_store::Shortage;
use serde::{Serialize, de::DeserializeOwned};

use crate::ClusterError;

pub(crate) fn write_public(path: &Path, text: &str) -> Result<(), ClusterError> {
    replace(path, text, 0o666).map_err(ClusterError::io("write", path))
}

pub(crate) fn write_private(path: &Path, text: &str) -> Result<(), ClusterError> {
    replace(path, text, 0o600).map_err(ClusterError::io("write", path))
}

pub(crate) fn write_json(path: &Path, value: &impl Serialize) -> Result<(), ClusterError> {
    let text = serde_json::to_string_pretty(value).map_err(io::Error::from);
    write_public(
        path,
        &(text.map_err(ClusterError::io("write", path))? + "\n"),
    )
}

pub(crate) fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T, FileError> {
    serde_json::from_str(&read_text(path)?).map_err(|error| FileError {
        path: path.to_owned(),
        cause: format!("it is malformed: {error}"),
    })
}

pub(crate) fn make_dir(path: &Path) -> Result<(), ClusterError> {
    fs::create_dir_all(path).map_err(ClusterError::io("create", path))
}

pub(crate) fn remove_if_present(path: &Path) -> Result<(), ClusterError> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.map_err(ClusterError::io("remove", path)),
    }
}

/// Fails, naming the cause, if this process lacks disk space in `directory` or open files.
pub(crate) fn require_room(directory: &Path) -> Result<(), ClusterError> {
    match Shortage::probe(directory) {
        None => Ok(()),
        Some(shortage) => Err(ClusterError::io("run a network in", directory)(
            io::Error::other(shortage),
        )),
    }
}
