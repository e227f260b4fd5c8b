//! The files that a node starts from: keys and genesis.
//!
//! No error here quotes a file's content, because a path given by mistake may lead to a secret.

use std::{
    fs::{File, OpenOptions},
    io::{self, Read, Write},
    os::unix::fs::{OpenOptionsExt, PermissionsExt},
    path::{Path, PathBuf},
    sync::Arc,
};

use proxima_ledger::{Chain, Genesis, Hash, NodeSecret};

/// The largest configuration, key or genesis file.
pub const MAX_FILE_BYTES: u64 = 256 << 20;

/// Write for the group, and anything for others. The group may read, as it must where Kubernetes
/// mounts a Secret for a pod's `fsGroup`.
const FORBIDDEN_KEY_MODE_BITS: u32 = 0o027;

/// A file that cannot be used, and why, in one line.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct FileError {
    pub path: PathBuf,
    pub cause: String,
}

impl FileError {
    pub fn new(path: &Path, cause: impl ToString) -> Self {
        Self {
            path: path.to_owned(),
            cause: cause.to_string(),
        }
    }
}

/// Reads UTF-8 text, without its byte-order mark if it has one.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| FileError::new(path, format!("cannot read it: {error}")))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        let cause = format!("it is larger than {} MiB", MAX_FILE_BYTES >> 20);
        return Err(FileError::new(path, cause));
    }
    let text = String::from_utf8(bytes)
        .map_err(|_| FileError::new(path, "it is not UTF-8 text; save it as UTF-8"))?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

/// Reads the 32 bytes of a node's or an account's key, unless other users could read them too.
pub fn read_key(path: &Path) -> Result<[u8; 32], FileError> {
    let text = read_text(path)?;
    let metadata = path
        .metadata()
        .map_err(|error| FileError::new(path, error))?;
    let mode = metadata.permissions().mode() & 0o777;
    if mode & FORBIDDEN_KEY_MODE_BITS != 0 {
        let cause =
            format!("a key file must be private, and this has mode {mode:04o}; chmod 600 it");
        return Err(FileError::new(path, cause));
    }
    match text.trim().parse() {
        Ok(Hash(bytes)) => Ok(bytes),
        Err(_) => Err(FileError::new(
            path,
            "a key file holds 64 hex digits and nothing else",
        )),
    }
}

pub fn read_node_secret(path: &Path) -> Result<NodeSecret, FileError> {
    read_key(path).map(NodeSecret::from_bytes)
}

/// Writes a key durably to a new file of mode 0600. It never replaces a file.
pub fn write_key(path: &Path, key: &[u8; 32]) -> Result<(), FileError> {
    let write = || {
        let mut file = (OpenOptions::new().write(true).create_new(true).mode(0o600)).open(path)?;
        file.write_all(format!("{}\n", Hash(*key)).as_bytes())?;
        file.sync_all()
    };
    write().map_err(|error: io::Error| match error.kind() {
        io::ErrorKind::AlreadyExists => {
            FileError::new(path, "it exists, and keys are never overwritten")
        }
        _ => FileError::new(path, format!("cannot write it: {error}")),
    })
}

/// Reads genesis without checking its keys.
pub fn read_genesis(path: &Path) -> Result<Genesis, FileError> {
    let text = read_text(path)?;
    if !text.trim_start().starts_with('{') {
        return Err(FileError::new(
            path,
            "it is not a genesis file, which is a JSON object",
        ));
    }
    serde_json::from_str(&text)
        .map_err(|error| FileError::new(path, format!("malformed genesis: {error}")))
}

/// Reads genesis and checks it, which costs one pairing a validator.
pub fn read_chain(path: &Path) -> Result<Arc<Chain>, FileError> {
    Chain::new(read_genesis(path)?).map_err(|error| FileError::new(path, error))
}
