//! The choices for a network that its [`Settings`](crate::Settings) do not hold.

use proxima_ledger::snapshot::Retention;
use proxima_regions::Geography;
use proxima_service::config::retention_keys;

use crate::{ClusterError, NetworkDir, error::Mismatch, files};

/// What a network's directory keeps besides its [`Settings`](crate::Settings). What is left out stays as it is in a
/// network that exists.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Extras {
    pub regions: Option<Geography>,
    /// Of every node. Unlike the rest, it may change when a local network is resumed.
    pub retention: Retention,
}

impl Extras {
    pub(crate) fn write(&self, dir: &NetworkDir) -> Result<(), ClusterError> {
        match &self.regions {
            Some(regions) => files::write_json(&dir.regions_file(), regions),
            // An interrupted attempt may have left another choice.
            None => files::remove_if_present(&dir.regions_file()),
        }
    }

    pub(crate) fn mismatch(&self, dir: &NetworkDir) -> Result<Option<Mismatch>, ClusterError> {
        let held = dir.regions()?;
        let differs = self.regions.is_some() && self.regions != held;
        Ok(differs.then(|| Mismatch {
            held: held.map_or("no --regions".into(), |held| held.to_string()),
            asked: "--regions".into(),
        }))
    }

    pub(crate) fn retention_mismatch(&self, held: Retention) -> Option<Mismatch> {
        (self.retention.or(held) != held).then(|| Mismatch {
            held: retention_in_words(held).unwrap_or("no retention".into()),
            asked: retention_in_words(self.retention).unwrap_or_default(),
        })
    }
}

/// The flags that give it. `None` if it needs none.
pub(crate) fn retention_in_words(retention: Retention) -> Option<String> {
    let flag =
        |(key, value): (&str, Option<_>)| Some(format!("--{} {}", key.replace('_', "-"), value?));
    let flags = retention_keys(retention).into_iter().filter_map(flag);
    flags.reduce(|first, second| format!("{first} {second}"))
}
