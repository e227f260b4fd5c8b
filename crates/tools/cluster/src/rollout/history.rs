//! Helm's record of a release.

use serde_json::Value;

use crate::rollout::RolloutError;

#[derive(Debug)]
pub(super) struct History {
    pub latest: u64,
    /// The status of the latest revision.
    status: String,
    /// The newest revision that Helm applied whole.
    last_whole: Option<u64>,
}

impl History {
    /// `revisions` are as `helm history` gives them, oldest first.
    pub fn of(revisions: &[Value]) -> Option<Self> {
        let latest = revisions.last()?;
        let whole = revisions.iter().rfind(|it| it["status"] == "deployed");
        Some(Self {
            latest: latest["revision"].as_u64()?,
            status: latest["status"].as_str()?.into(),
            last_whole: whole.and_then(|it| it["revision"].as_u64()),
        })
    }

    pub fn is_finished(&self) -> bool {
        self.status == "deployed"
    }

    /// Helm is at work, or was killed. It refuses to upgrade such a release.
    pub fn is_pending(&self) -> bool {
        self.status.starts_with("pending")
    }

    /// Helm may have applied any part of an unfinished revision, so the objects do not tell.
    pub fn expect_finished(&self, release: &str) -> Result<(), RolloutError> {
        if self.is_finished() {
            return Ok(());
        }
        let revision = self.last_whole.unwrap_or(self.latest);
        let rollback = format!("`proxima rollout rollback {release} {revision}`");
        let advice = if self.is_pending() {
            format!("once no Helm is running, run {rollback}, and then make the change again")
        } else {
            format!("repeat the command that began it, or go back with {rollback}")
        };
        Err(RolloutError::Unfinished {
            revision: self.latest,
            status: self.status.clone(),
            advice,
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn verdict(statuses: &str) -> Result<(), String> {
        let revisions = (1..).zip(statuses.split(' '));
        let revisions = revisions.map(|(n, status)| json!({"revision": n, "status": status}));
        let history = History::of(&Vec::from_iter(revisions)).unwrap();
        history.expect_finished("it").map_err(|it| it.to_string())
    }

    #[test]
    fn an_unfinished_revision_names_the_last_whole_one() {
        assert_eq!(verdict("superseded failed deployed"), Ok(()));
        let failed = verdict("superseded deployed failed failed").unwrap_err();
        assert!(failed.contains("revision 4 (failed)") && failed.contains("repeat the command"));
        assert!(failed.contains("rollback it 2`"));
        let killed = verdict("deployed pending-upgrade").unwrap_err();
        assert!(killed.contains("once no Helm is running, run `proxima rollout rollback it 1`"));
    }
}
