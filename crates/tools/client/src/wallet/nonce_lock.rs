//! Lets one process at a time choose an account's next nonce.
//!
//! Equal payments at one nonce are one transfer, and nothing on the ledger says whose. So the
//! processes of one machine take turns. The lock is named after the key, not after its file, and
//! covers every copy of that file.

use std::{
    env,
    fs::{self, File, TryLockError},
    io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use proxima_files::FileError;
use proxima_ledger::{AccountKey, ChainId};

/// Unlike `TMPDIR` and `HOME`, it is the same for every user and shell.
const SHARED_DIRECTORY: &str = "/tmp";

/// A file lock on an account's next nonce. It is released when it is dropped, or when its process
/// ends.
pub(super) struct NonceLock {
    path: PathBuf,
    _locked: File,
}

impl NonceLock {
    /// `None` while another process holds the lock.
    pub fn try_take(key: &AccountKey, chain: ChainId) -> Result<Option<Self>, FileError> {
        // Only a holder of the key can work out the name, and the name tells nothing of the key.
        let secret = [b"proxima/wallet-turn/v1", &chain.0[..], &key.seed()].concat();
        let name = format!("proxima-{}.lock", AccountKey::derive(&secret, 0).address());
        let fallback = env::temp_dir().join(&name);
        (Self::try_lock(Path::new(SHARED_DIRECTORY).join(&name)))
            .or_else(|_| Self::try_lock(fallback.clone()))
            .map_err(|error| {
                let cause = format!("cannot lock it: {error}; set TMPDIR, or pass --nonce");
                FileError::new(&fallback, cause)
            })
    }

    fn try_lock(path: PathBuf) -> io::Result<Option<Self>> {
        let opened = File::create_new(&path).or_else(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => File::open(&path).map_err(|_| error),
            _ => Err(error),
        });
        let file = match opened {
            Ok(file) => file,
            // The lock's holder has just removed the file, or is a user who shares no files.
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => return Ok(None),
            Err(error) => return Err(error),
        };
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Ok(None),
            Err(TryLockError::Error(error)) => return Err(error),
        }
        // A lock on a file that its last holder has removed keeps nobody out.
        let locked = file.metadata()?.ino();
        let is_current = fs::metadata(&path).is_ok_and(|named| named.ino() == locked);
        Ok(is_current.then(|| Self {
            path,
            _locked: file,
        }))
    }
}

impl Drop for NonceLock {
    fn drop(&mut self) {
        // A file that stays behind does no harm.
        let _ = fs::remove_file(&self.path);
    }
}
