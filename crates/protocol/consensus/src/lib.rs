//! Agreement within one shard, as a pure state machine.
//!
//! The [`Engine`] agrees on block hashes, one height at a time. It never sees a block's body: it
//! asks its owner for blocks, and is told when one is held whole and checked.
//!
//! | File | Job |
//! |---|---|
//! | `safety_rules` | Locks and vote limits: the only code that signs |
//! | `view_change` | Timeouts, and what a new leader may propose |
//! | `pacemaker` | When to leave a view |
//! | `view_timer` | How long a view lasts |
//! | `grace` | How long a leader waits for the fast path |
//! | `round` | The votes of one view, on their way up |
//! | `tally` | Adding up shares, and dropping bad ones |
//! | `routing` | Who talks to whom |
//! | `engine` | Ties them together |

mod engine;
mod grace;
mod message;
mod output;
mod pacemaker;
mod round;
mod routing;
mod safety_rules;
mod seat;
mod tally;
mod view_change;
mod view_timer;

pub use engine::Engine;
pub use message::{Closeness, Justification, Message, Proposal, Votes};
pub use output::{Misconduct, Notice, Output, Recipients};
pub use routing::Tree;
pub use safety_rules::SafetyRecord;
pub use seat::{Seat, Timing};
pub use view_change::{
    Ballot, Choice, SignedTimeout, Timeout, TimeoutCertificate, ViewChangeError,
};
