//! The seam at which an experiment makes a validator misbehave.

use crate::{Action, Event, Replica};

/// Stands between an honest replica and the world, and decides what the world gets to see.
pub trait Conduct: Send {
    /// Gives the event that the replica is to see in place of this one.
    fn intercept(&mut self, event: Event) -> Event;

    /// Gives the actions to perform in place of those that `replica` has just asked for.
    fn rewrite(&mut self, replica: &Replica, actions: Vec<Action>) -> Vec<Action>;

    /// How the shell's HTTP API is to lie, if it is.
    fn api_lie(&self) -> Option<ApiLie> {
        None
    }
}

/// A way for a validator to lie on its HTTP API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum ApiLie {
    /// Passes each submission on, and answers that its nonce is taken.
    FalseConflict,
    /// Accepts each submission, and drops it.
    DropSubmissions,
    /// Answers each submission with "the mempool is full".
    AlwaysBusy,
    /// Gives false statuses, outcomes and accounts.
    FalseStatus,
}
