//! The faults that a network's validators report, for an operator to read.

use std::{fmt, path::PathBuf, time::Duration};

use futures_util::{StreamExt, stream};
use proxima_client::{
    Client,
    api::{FaultView, printable},
};
use proxima_ledger::{ShardId, ValidatorIndex};
use proxima_store::Shortage;
use serde::Serialize;

use crate::{LocalNetwork, ValidatorApi};

/// How long a paused validator may hold up a look.
const PATIENCE: Duration = Duration::from_secs(2);
/// The most faults shown of one validator, which may lie. An honest one has about one a lane at most.
const MAX_FAULTS_SHOWN: usize = 64;
/// The validators asked at once. Each request takes an open file.
const ASKED_AT_ONCE: usize = 4;

/// One fault of a shard, and the validators that report it.
#[derive(Debug, Serialize)]
pub(crate) struct ShardFault {
    pub shard: ShardId,
    pub validators: Vec<ValidatorIndex>,
    #[serde(flatten)]
    pub fault: FaultView,
}

impl ShardFault {
    /// Validators that say the same share an entry, so that none can speak for another.
    pub fn merge(
        reports: impl IntoIterator<Item = (ShardId, ValidatorIndex, Vec<FaultView>)>,
    ) -> Vec<Self> {
        let mut merged: Vec<Self> = Vec::new();
        for (shard, index, faults) in reports {
            for fault in faults.into_iter().take(MAX_FAULTS_SHOWN) {
                match (merged.iter_mut()).find(|it| it.shard == shard && it.fault == fault) {
                    Some(known) => known.validators.push(index),
                    None => merged.push(Self {
                        shard,
                        validators: vec![index],
                        fault,
                    }),
                }
            }
        }
        merged
    }

    fn is_among(&self, others: &[Self]) -> bool {
        (others.iter())
            .any(|other| other.shard == self.shard && other.fault.is_same_as(&self.fault))
    }

    fn name(&self) -> String {
        let lane = self.fault.lane.map(|lane| format!(" on {lane}"));
        let kind = printable(&self.fault.kind);
        format!("{kind}{} in shard {}", lane.unwrap_or_default(), self.shard)
    }
}

impl fmt::Display for ShardFault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let validators: Vec<_> = self.validators.iter().map(ToString::to_string).collect();
        let (name, message) = (self.name(), printable(&self.fault.message));
        write!(
            out,
            "{name}, from validator {}: {message}",
            validators.join(", ")
        )
    }
}

/// Polls a local network's faults and free disk space, and reports what has changed.
pub struct FaultWatch {
    dir: PathBuf,
    validators: Vec<ValidatorApi>,
    faults: Vec<ShardFault>,
    shortage: Option<Shortage>,
}

impl FaultWatch {
    pub fn new(network: &LocalNetwork) -> Self {
        Self {
            dir: network.dir().path().to_owned(),
            validators: network.manifest().validators.clone(),
            faults: Vec::new(),
            shortage: None,
        }
    }

    /// Whether the latest look found a fault.
    pub fn has_faults(&self) -> bool {
        !self.faults.is_empty()
    }

    /// A line for each fault that has begun or ended since the last look. Safe to cancel.
    pub async fn look(&mut self) -> Vec<String> {
        let reports = stream::iter(&self.validators).map(async |validator| {
            let client = Client::new(&validator.api).ok()?.with_timeout(PATIENCE);
            let status = client.node().validator_status().await.ok()?;
            Some((validator.shard, validator.index, status.faults))
        });
        let reports: Vec<_> = reports.buffered(ASKED_AT_ONCE).collect().await;
        let answered: Vec<_> = reports.iter().flatten().map(|it| (it.0, it.1)).collect();
        let mut faults = ShardFault::merge(reports.into_iter().flatten());

        let begun = faults.iter().filter(|fault| !fault.is_among(&self.faults));
        let mut news: Vec<_> = begun.map(|fault| format!("fault: {fault}")).collect();
        for known in std::mem::take(&mut self.faults) {
            if known.is_among(&faults) {
                continue;
            }
            // Silence is no sign that it is over.
            if (known.validators.iter()).any(|index| answered.contains(&(known.shard, *index))) {
                news.push(format!("the fault {} is over", known.name()))
            } else {
                faults.push(known)
            }
        }
        self.faults = faults;
        news.dedup();
        news.extend(self.look_at_disk());
        news
    }

    /// An idle node never finds that the disk is full, and a busy one cannot log it.
    fn look_at_disk(&mut self) -> Option<String> {
        let (now, dir) = (Shortage::probe(&self.dir), self.dir.display());
        (std::mem::replace(&mut self.shortage, now) != now).then(|| match now {
            Some(shortage) => format!("fault: in {dir}, {shortage}"),
            None => format!("there is room in {dir} again"),
        })
    }
}
