//! The queues around a replica or a relay, which decide when things happen and in what order.
//!
//! | Queue | Decides |
//! |---|---|
//! | [`send::SendQueue`] | Which frames go out on a link next, and which are dropped |
//! | [`interface::ReceiveQueue`] | When a link's frames have passed a narrow interface |
//! | [`gossip::GossipIntake`] | Which transfers are verified together, and how long a proposal waits for them |
//! | [`commits::CommitQueue`] | Which writes share a commit |
//!
//! The services and the simulator call the same ones. No queue reads a clock: each `now` is the
//! time since an origin of the caller's choice.

pub mod commits;
pub mod gossip;
pub mod interface;
pub mod send;
pub mod shaping;

use std::time::Duration;

/// A queue's answer when it is asked for work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next<T> {
    Ready(T),
    /// Something is waiting. Ask again at this time, or when the queue has changed.
    WaitUntil(Duration),
    /// There is nothing to do until the queue has changed.
    Idle,
}
