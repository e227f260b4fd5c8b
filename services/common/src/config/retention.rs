//! The keys about retention and snapshots.

use std::path::Path;

use proxima_ledger::snapshot::Retention;

use super::{ConfigError, Source};

pub(super) fn read(source: &mut Source) -> Result<Retention, ConfigError> {
    let retention = Retention::new(
        source.parsed("retain_blocks", |text| Ok(text.parse()?))?,
        source.parsed("snapshot_blocks", |text| Ok(text.parse()?))?,
    );
    Ok(retention.with_bytes(source.parsed("retain_bytes", |text| Ok(text.parse()?))?))
}

/// What a node's file says, whatever its other keys and the process's variables are.
pub fn retention_in(file: &Path) -> Result<Retention, ConfigError> {
    read(&mut Source::new(Some(file), Vec::new())?)
}

/// Each key, with its value if that is set.
pub fn retention_keys(retention: Retention) -> [(&'static str, Option<String>); 3] {
    fn text(value: Option<impl ToString>) -> Option<String> {
        value.map(|value| value.to_string())
    }
    [
        ("retain_blocks", text(retention.retain_blocks)),
        ("retain_bytes", text(retention.retain_bytes)),
        ("snapshot_blocks", text(retention.snapshot_blocks)),
    ]
}

/// The lines that set the keys. They go at the top of a file, before any section.
pub fn retention_to_toml(retention: Retention) -> String {
    let line = |(key, value): (_, Option<String>)| {
        let value = value?;
        let quote = if value.parse::<i64>().is_ok() {
            ""
        } else {
            "\""
        };
        Some(format!("{key} = {quote}{value}{quote}\n"))
    };
    (retention_keys(retention).into_iter().filter_map(line)).collect()
}
