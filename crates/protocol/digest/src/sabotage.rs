//! Switches that each break one safety rule, so that tests can show the simulator catching it.
//!
//! Only the simulator's tests turn on the `sabotage` feature. Without it there is no switch to
//! throw, and [`breaks`] is the constant `false`.

/// A way to get the protocol wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// A new leader looks at locks alone.
    IgnoreLastVotes,
    /// A lock beats a block of higher rank.
    LocksAlwaysWin,
    /// A ranked block beats a later lock.
    VotesAlwaysWin,
    /// A quorum of prepare votes is final.
    FastPathOnQuorum,
    /// A set is accepted on its count and digest.
    SkipRootCheck,
    /// A batch is applied whatever its number.
    SkipCursorCheck,
    /// A lane proof's leaf is read as that of whichever shard asks.
    SkipLeafCheck,
}

#[cfg(not(feature = "sabotage"))]
pub const fn breaks(_: Flaw) -> bool {
    false
}

#[cfg(feature = "sabotage")]
pub use switch::{breaks, with};

#[cfg(feature = "sabotage")]
mod switch {
    use std::cell::Cell;

    use super::Flaw;

    thread_local! {
        static THROWN: Cell<Option<Flaw>> = const { Cell::new(None) };
    }

    pub fn breaks(flaw: Flaw) -> bool {
        THROWN.get() == Some(flaw)
    }

    /// Runs `script` with the flaw, on this thread only.
    pub fn with<T>(flaw: Flaw, script: impl FnOnce() -> T) -> T {
        let before = THROWN.replace(Some(flaw));
        let result = script();
        THROWN.set(before);
        result
    }
}
