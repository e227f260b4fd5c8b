//! The keys `retain_blocks` and `snapshot_blocks`, which are read apart from a node's other keys.

use std::path::Path;

use proxima_ledger::snapshot::{RetainBlocks, Retention};

use super::{ConfigError, Source, source::process_variables};

pub(super) fn read(source: &mut Source) -> Result<Retention, ConfigError> {
    Ok(Retention::new(
        source.parsed("retain_blocks", |text| Ok(text.parse()?))?,
        source.parsed("snapshot_blocks", |text| Ok(text.parse()?))?,
    ))
}

/// Reads the two keys from a node's file, if there is one, and from the process's variables.
pub fn load_retention(file: Option<&Path>) -> Result<Retention, ConfigError> {
    read(&mut Source::new(file, process_variables()?)?)
}

/// [`load_retention`] without the variables.
pub fn retention_in(file: &Path) -> Result<Retention, ConfigError> {
    read(&mut Source::new(Some(file), Vec::new())?)
}

/// The lines that set the keys. They go at the top of a file, before any section.
pub fn retention_to_toml(retention: Retention) -> String {
    let retained = retention.retain_blocks.map(|blocks| match blocks {
        RetainBlocks::All => format!("retain_blocks = \"{blocks}\"\n"),
        RetainBlocks::Newest(_) => format!("retain_blocks = {blocks}\n"),
    });
    let interval =
        (retention.snapshot_blocks).map(|blocks| format!("snapshot_blocks = {blocks}\n"));
    retained.into_iter().chain(interval).collect()
}
