//! Files that a reader sees whole or not at all.

use std::{
    fs::{self, Permissions},
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
};

use proxima_service::files::{FileError, read_text};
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

/// The umask applies to `mode`.
fn replace(path: &Path, text: &str, mode: u32) -> io::Result<()> {
    let mut file = tempfile::Builder::new()
        .permissions(Permissions::from_mode(mode))
        .tempfile_in(path.parent().unwrap_or(Path::new(".")))?;
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}
