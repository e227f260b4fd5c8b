//! Where a store lives.

use std::{
    fmt,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use crate::{Shortage, StoreError, server::Server};

/// How long a query may take, the wait for a connection included.
pub const DEFAULT_DEADLINE: Duration = Duration::from_secs(5);

/// Migrations, checkpoints and the loading of one get this many times as long.
const BULK_DEADLINE_FACTOR: u32 = 6;

/// A Postgres database or an SQLite file. Neither `Display` nor `Debug` shows a password.
#[derive(Clone)]
pub struct Location {
    pub(crate) backend: Backend,
    pub(crate) deadline: Duration,
}

#[derive(Clone)]
pub(crate) enum Backend {
    Postgres(Arc<Server>),
    Sqlite(PathBuf),
}

impl Location {
    /// Postgres if there is a URL, and otherwise the SQLite file.
    pub fn new(url: Option<&str>, file: impl Into<PathBuf>) -> Result<Self, StoreError> {
        url.map_or_else(|| Ok(Self::embedded(file)), Self::postgres)
    }

    /// An SQLite file, which is created when first opened. Its directory must exist.
    pub fn embedded(file: impl Into<PathBuf>) -> Self {
        Self {
            backend: Backend::Sqlite(file.into()),
            deadline: DEFAULT_DEADLINE,
        }
    }

    /// Reads a `postgres://` URL, without connecting. An error quotes no part of it.
    pub fn postgres(url: &str) -> Result<Self, StoreError> {
        Ok(Self {
            backend: Backend::Postgres(Arc::new(Server::from_url(url)?)),
            deadline: DEFAULT_DEADLINE,
        })
    }

    /// Replaces the default deadline of an operation.
    #[must_use]
    pub fn with_deadline(self, deadline: Duration) -> Self {
        Self { deadline, ..self }
    }

    pub fn is_postgres(&self) -> bool {
        matches!(self.backend, Backend::Postgres(_))
    }

    /// What the URL asks for and does not get, a sentence each.
    pub fn warnings(&self) -> &[String] {
        match &self.backend {
            Backend::Postgres(server) => &server.warnings,
            Backend::Sqlite(_) => &[],
        }
    }

    /// Whether only this machine could reach it under that name.
    pub fn is_on_this_machine(&self) -> bool {
        match &self.backend {
            Backend::Postgres(server) => server.is_on_this_machine,
            Backend::Sqlite(_) => true,
        }
    }

    /// What this process lacks in order to write an embedded store.
    pub(crate) fn probe(&self) -> Option<Shortage> {
        match &self.backend {
            Backend::Postgres(_) => None,
            Backend::Sqlite(file) => Shortage::probe(Path::new(".").join(file).parent()?),
        }
    }

    pub(crate) fn bulk_deadline(&self) -> Duration {
        self.deadline.saturating_mul(BULK_DEADLINE_FACTOR)
    }
}

impl fmt::Display for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.backend {
            Backend::Sqlite(file) => write!(formatter, "SQLite file {}", file.display()),
            Backend::Postgres(server) => server.fmt(formatter),
        }
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Location({self})")
    }
}
