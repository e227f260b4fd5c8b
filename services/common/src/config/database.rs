//! Where a node keeps its data.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use proxima_files::{FileError, read_text};
use serde::Serialize;

use super::{ConfigError, Source};

pub(super) const DEFAULT_FILE: &str = "store.sqlite";
const KEYS: [&str; 3] = ["database_file", "database_url", "database_url_file"];

/// A database URL. It may hold a password, so it has no `Display`, and `Debug` hides it.
#[derive(Clone, PartialEq, Eq, Serialize)]
#[serde(transparent)]
pub struct DatabaseUrl(String);

impl DatabaseUrl {
    pub fn new(url: impl Into<String>) -> Self {
        Self(url.into())
    }

    /// The URL in a file that holds nothing else.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        Ok(Self::new(read_text(path)?.trim()))
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("DatabaseUrl(..)")
    }
}

/// Where a node keeps its data.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub enum Database {
    /// An SQLite file.
    #[serde(rename = "database_file")]
    Embedded(PathBuf),
    /// A Postgres server.
    #[serde(rename = "database_url")]
    Url(DatabaseUrl),
    /// A Postgres server whose URL is in a file, such as a mounted secret.
    #[serde(rename = "database_url_file")]
    UrlFile(PathBuf),
}

impl Database {
    /// The two kinds of database, as reports name them.
    pub const EMBEDDED: &str = "embedded SQLite";
    pub const POSTGRES: &str = "Postgres";

    pub fn kind(&self) -> &'static str {
        match self {
            Self::Embedded(_) => Self::EMBEDDED,
            Self::Url(_) | Self::UrlFile(_) => Self::POSTGRES,
        }
    }

    pub(super) fn read(source: &mut Source) -> Result<Self, ConfigError> {
        if KEYS.iter().any(|key| source.has_variable(key)) {
            KEYS.iter().for_each(|key| source.forget_in_file(key));
        }
        let [file, url, url_file] = KEYS;
        let given = [
            source.path(file)?.map(Self::Embedded),
            source.parsed(url, |text| Ok(Self::Url(DatabaseUrl::new(text))))?,
            source.path(url_file)?.map(Self::UrlFile),
        ];
        let mut given = given.into_iter().flatten();
        match (given.next(), given.next()) {
            (None, _) => Ok(Self::Embedded(source.beside_file(DEFAULT_FILE.as_ref()))),
            (Some(database), None) => Ok(database),
            (Some(_), Some(_)) => Err(ConfigError::new(
                source.file_name(),
                format!("give only one of {file}, {url} and {url_file}"),
            )),
        }
    }
}
