//! Running out of disk space or of open files.
//!
//! SQLite, the HTTP server and others report either as some failure of their own. A probe that
//! meets the same shortage gets the operating system's word for it.

use std::{
    fs::File,
    io::{self, Write},
    path::Path,
};

use rlimit::Resource;

/// About what a new embedded store takes, so with less no node can work.
const PROBE_BYTES: usize = 256 << 10;
/// A connection to SQLite opens three files, and closes them all if one fails.
const PROBE_FILES: usize = 3;

/// What a process has run out of. It displays as the cause and the remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Shortage {
    #[error("no disk space is left; free some")]
    DiskSpace,
    #[error("the file-size limit allows no more disk space; raise it with `ulimit -f`")]
    FileSize,
    #[error(
        "the open-file limit of {} is too low; raise it with `ulimit -n`",
        soft_limit(Resource::NOFILE)
    )]
    OpenFiles,
}

impl Shortage {
    /// What would keep this process from writing a small file in `directory` now.
    pub fn probe(directory: &Path) -> Option<Self> {
        // Writing past this limit would raise a signal that ends the process.
        if soft_limit(Resource::FSIZE) < PROBE_BYTES as u64 {
            return Some(Self::FileSize);
        }
        Self::probe_open_files(PROBE_FILES).or_else(|| {
            let file = tempfile::tempfile_in(directory);
            let written = file.and_then(|mut file| file.write_all(&vec![0; PROBE_BYTES]));
            Self::named_in(&written.err()?.to_string())
        })
    }

    /// [`Shortage::OpenFiles`], if this process could not open `count` more files now.
    pub fn probe_open_files(count: usize) -> Option<Self> {
        let files: io::Result<Vec<_>> = (0..count).map(|_| File::open("/dev/null")).collect();
        Self::named_in(&files.err()?.to_string())
    }

    /// The shortage that a message tells of, in its own words or the operating system's. Text is
    /// all that is left of an error that has come through a library, or through a node's log.
    pub fn named_in(message: &str) -> Option<Self> {
        let causes = [
            (libc::ENOSPC, Self::DiskSpace),
            (libc::EDQUOT, Self::DiskSpace),
            (libc::EFBIG, Self::FileSize),
            (libc::EMFILE, Self::OpenFiles),
        ];
        causes.into_iter().find_map(|(number, shortage)| {
            let wordings = [
                io::Error::from_raw_os_error(number).to_string(),
                shortage.to_string(),
            ];
            (wordings.iter().any(|words| message.contains(words))).then_some(shortage)
        })
    }

    /// `message`, followed by this shortage unless it says so already.
    pub fn explain(self, message: &str) -> String {
        if message.contains(&self.to_string()) {
            message.to_owned()
        } else {
            format!("{message}: {self}")
        }
    }
}

fn soft_limit(resource: Resource) -> u64 {
    resource.get().map_or(u64::MAX, |(soft, _)| soft)
}
