//! The seam at which an experiment makes a validator misbehave.

use super::{Action, Event, Replica};

/// Stands between an honest replica and the world, and decides what the world gets to see.
pub trait Conduct: Send {
    /// Gives the event that the replica is to see in place of this one.
    fn intercept(&mut self, event: Event) -> Event;

    /// Gives the actions to perform in place of those that `replica` has just asked for.
    fn rewrite(&mut self, replica: &Replica, actions: Vec<Action>) -> Vec<Action>;
}

impl Replica {
    /// From now on, all its actions pass through `conduct`.
    pub fn adopt(&mut self, conduct: Box<dyn Conduct>) {
        self.conduct = Some(conduct);
    }

    pub(super) fn as_conducted(&mut self, actions: Vec<Action>) -> Vec<Action> {
        let Some(mut conduct) = self.conduct.take() else {
            return actions;
        };
        let actions = conduct.rewrite(self, actions);
        self.conduct = Some(conduct);
        actions
    }
}
