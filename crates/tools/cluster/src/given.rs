//! What `init` and `up` last wrote into the nodes' configurations. A value that differs from it is an
//! operator's own, and `up` leaves it alone.

use std::collections::BTreeMap;

use proxima_ledger::snapshot::Retention;
use proxima_service::config::{ValidatorAddress, retention_keys};
use serde::{Deserialize, Serialize};

use crate::NodeId;

/// The keys that are an operator's together: whoever has no window must not be given a budget.
const KEY_GROUPS: [&[&str]; 2] = [&["retain_blocks", "retain_bytes"], &["snapshot_blocks"]];

/// `given.json`.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Given {
    /// Each node's keys, with their values.
    retention: BTreeMap<String, BTreeMap<String, String>>,
    pub addresses: Vec<ValidatorAddress>,
}

/// What a new choice of retention means for one node.
#[derive(Default)]
pub(crate) struct RetentionChange {
    /// A key without a value is to be removed.
    pub keys: Vec<(&'static str, Option<String>)>,
    /// Whether the node keeps a value of its own that the choice would have replaced.
    pub is_overruled: bool,
}

impl Given {
    pub fn new(
        nodes: impl Iterator<Item = NodeId>,
        retention: Retention,
        addresses: Vec<ValidatorAddress>,
    ) -> Self {
        let keys = retention_keys(retention).map(|(key, value)| Some((key.to_owned(), value?)));
        let keys: BTreeMap<_, _> = keys.into_iter().flatten().collect();
        Self {
            retention: nodes.map(|node| (node.to_string(), keys.clone())).collect(),
            addresses,
        }
    }

    /// Gives `chosen` to a node whose file has `held`, as far as that is still what it was given.
    pub fn give(&mut self, node: NodeId, held: Retention, chosen: Retention) -> RetentionChange {
        let given = self.retention.entry(node.to_string()).or_default();
        let (before, after) = (retention_keys(held), retention_keys(chosen.or(held)));
        let is_own = |group: &&[&str]| {
            (before.iter()).any(|(key, it)| group.contains(key) && given.get(*key) != it.as_ref())
        };
        let own_keys: Vec<_> = KEY_GROUPS.into_iter().filter(is_own).flatten().collect();
        let mut change = RetentionChange::default();
        for (key, value) in after.into_iter().filter(|it| !before.contains(it)) {
            if own_keys.contains(&&key) {
                change.is_overruled = true;
                continue;
            }
            given.remove(key);
            given.extend(value.clone().map(|value| (key.to_owned(), value)));
            change.keys.push((key, value));
        }
        change
    }
}
