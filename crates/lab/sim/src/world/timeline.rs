//! The world's clock, and what each node has coming.

use super::{EventQueue, Micros, NodeId, node::Input};

#[derive(Default)]
pub(super) struct Timeline {
    now: Micros,
    queue: EventQueue<(NodeId, Input)>,
}

impl Timeline {
    pub fn now(&self) -> Micros {
        self.now
    }

    /// A time in the past means now.
    pub fn schedule(&mut self, at: Micros, node: NodeId, input: Input) {
        self.queue.add(at.max(self.now), (node, input));
    }

    /// Moves the clock to the next input that is due by `limit`, or else to `limit`.
    pub fn advance(&mut self, limit: Micros) -> Option<(NodeId, Input)> {
        let (at, due) = self.queue.take_by(limit).unzip();
        self.now = self.now.max(at.unwrap_or(limit));
        due
    }
}
