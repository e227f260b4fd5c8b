use std::io;

#[derive(Debug, thiserror::Error)]
pub enum RolloutError {
    #[error("{what} is refused: {why}")]
    Refused { what: String, why: &'static str },
    #[error("cannot read the values in {path}: {cause}")]
    Values { path: String, cause: io::Error },
    #[error("cannot run {program}: {cause}")]
    CannotRun {
        program: &'static str,
        cause: io::Error,
    },
    #[error("{program} failed: {complaint}")]
    Failed {
        program: &'static str,
        complaint: String,
    },
    #[error(
        "release {0} has no validators in this namespace; check --namespace, and install a new release with Helm itself"
    )]
    NoValidators(String),
    #[error("the cluster's controllers do not act on the change")]
    NotObserved,
    #[error(
        "Postgres's volume cannot grow from {from} to {to}, so nothing was changed; upgrade with --set postgres.size={from}, or mend the cause: {complaint}"
    )]
    VolumeCannotGrow {
        from: String,
        to: String,
        complaint: String,
    },
    #[error(
        "the validators speak wire version {from} and would speak {to}, and nodes of two versions refuse each other, so they cannot be replaced in turn; nothing was changed. Back up, and make this change with Helm itself, which restarts every node at once"
    )]
    WireVersions { from: String, to: String },
    #[error("Helm failed, and no validator was changed{}", .0.as_ref().map_or(String::new(), |it| format!(": {it}")))]
    HelmChangedNothing(Option<String>),
    #[error(
        "Helm has not finished revision {revision} ({status}), so some nodes may lack the change; {advice}"
    )]
    Unfinished {
        revision: u64,
        status: String,
        advice: String,
    },
    #[error(
        "{cause}; validators that are still held keep running as they were, until `proxima rollout rollback` undoes the change or `proxima rollout resume` goes on"
    )]
    Halted { cause: String },
}
