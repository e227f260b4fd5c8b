//! Reads and writes the small files that nodes and wallets start from, such as keys and genesis.
//!
//! No error here quotes a file's content, because a path given by mistake may lead to a secret.

pub mod tls;

use std::{
    fs::{self, File, Permissions},
    io::{self, Read, Write},
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
    sync::Arc,
};

use proxima_ledger::{Chain, Genesis, Hash, NodeSecret};
use proxima_regions::Geography;
use tempfile::NamedTempFile;

/// The largest configuration, key or genesis file.
const MAX_FILE_BYTES: u64 = 256 << 20;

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

/// Reads text that is UTF-8, or what its byte-order mark says.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| FileError::new(path, format!("cannot read it: {error}")))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        let cause = format!("it is larger than {} MiB", MAX_FILE_BYTES >> 20);
        return Err(FileError::new(path, cause));
    }
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
    if is_malformed {
        return Err(FileError::new(
            path,
            "it is not UTF-8 text; save it as UTF-8",
        ));
    }
    Ok(text.into_owned())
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

/// Writes a key durably to a new file of mode 0600, which appears whole or not at all. It never
/// replaces a file.
pub fn write_key(path: &Path, key: &[u8; 32]) -> Result<(), FileError> {
    let write = || {
        // Freeing disk space would not help, so this cause comes first.
        if path.symlink_metadata().is_ok() {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        draft(path, &format!("{}\n", Hash(*key)), 0o600)?.persist_noclobber(path)?;
        sync_directory_of(path)
    };
    write().map_err(|error: io::Error| match error.kind() {
        io::ErrorKind::AlreadyExists => {
            FileError::new(path, "it exists, and keys are never overwritten")
        }
        _ => FileError::new(path, format!("cannot write it: {error}")),
    })
}

/// Replaces a file durably, so that a reader sees the old text or the new. The umask applies to
/// `mode`.
pub fn replace(path: &Path, text: &str, mode: u32) -> io::Result<()> {
    draft(path, text, mode)?.persist(path)?;
    sync_directory_of(path)
}

/// A durable file beside `path`, which is removed unless it is given a name.
fn draft(path: &Path, text: &str, mode: u32) -> io::Result<NamedTempFile> {
    let mut draft = tempfile::Builder::new()
        .permissions(Permissions::from_mode(mode))
        .tempfile_in(directory_of(path))?;
    draft.as_file_mut().write_all(text.as_bytes())?;
    draft.as_file().sync_all()?;
    Ok(draft)
}

fn sync_directory_of(path: &Path) -> io::Result<()> {
    File::open(directory_of(path))?.sync_all()
}

fn directory_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|parent| *parent != "");
    parent.unwrap_or(Path::new("."))
}

/// The file beside a validator's key which says that the key has never signed.
///
/// It names the key's inode and time of change, so it does not hold for a copy: the original may
/// have signed since.
#[derive(Debug)]
pub struct FirstStartMarker {
    key_file: PathBuf,
    path: PathBuf,
}

impl FirstStartMarker {
    pub fn beside(key_file: &Path) -> Self {
        Self {
            key_file: key_file.to_owned(),
            path: key_file.with_added_extension("unused"),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Only for a key that was made just now.
    pub fn write(&self) -> io::Result<()> {
        replace(&self.path, &self.text()?, 0o600)
    }

    /// Whether a validator has started with this key, and has left a trace of the marker.
    pub fn was_taken(&self) -> bool {
        self.trace().exists()
    }

    /// Removes it durably, leaves a trace, and says whether it was there and held. Of several processes, only one
    /// is told so.
    pub fn take(&self) -> io::Result<bool> {
        if !self.path.try_exists()? {
            return Ok(false);
        }
        let found = read_text(&self.path).ok();
        fs::rename(&self.path, self.trace())?;
        // The name is the trace. The text would be untrue.
        fs::write(self.trace(), "")?;
        sync_directory_of(&self.path)?;
        Ok(found == Some(self.text()?))
    }

    fn trace(&self) -> PathBuf {
        self.key_file.with_added_extension("used")
    }

    fn text(&self) -> io::Result<String> {
        let key = self.key_file.metadata()?;
        let (inode, seconds, nanoseconds) = (key.ino(), key.ctime(), key.ctime_nsec());
        Ok(format!(
            "The key in inode {inode}, changed at {seconds}.{nanoseconds:09}, has never signed.\n"
        ))
    }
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

/// Where a network's regions are kept. Genesis cannot hold them, since they are not part of the chain.
pub fn regions_beside(genesis: &Path) -> PathBuf {
    genesis.with_file_name("regions.json")
}

/// The regions of the network whose genesis file this is. `None` if it has none.
pub fn read_regions(genesis: &Path) -> Result<Option<Geography>, FileError> {
    let path = regions_beside(genesis);
    if !path.exists() {
        return Ok(None);
    }
    serde_json::from_str(&read_text(&path)?)
        .map_err(|error| FileError::new(&path, format!("malformed regions: {error}")))
}
