//! The optional sections. A key that is not set keeps the default of the code that uses it.

use serde::Serialize;

use super::{ConfigError, Source};

const HOUR_MS: u64 = 3_600_000;

/// Declares a section once: its struct, its keys and the range of each.
macro_rules! section {
    ($(#[$doc:meta])* $name:ident in $section:literal {
        $($(#[$field_doc:meta])* $field:ident: $kind:ty = $range:expr,)*
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
        pub struct $name {
            $($(#[$field_doc])*
            #[serde(skip_serializing_if = "Option::is_none")]
            pub $field: Option<$kind>,)*
        }

        impl $name {
            pub(super) fn read(source: &mut Source) -> Result<Self, ConfigError> {
                Ok(Self {
                    $($field: source.number(concat!($section, ".", stringify!($field)), $range)?,)*
                })
            }
        }
    };
}

section! {
    /// How long nodes wait.
    Timing in "timing" {
        /// The least time between blocks, during which transfers gather.
        block_interval_ms: u64 = 0..=HOUR_MS,
        /// How long the first view of a height may take.
        view_timeout_ms: u64 = 1..=HOUR_MS,
    }
}

section! {
    /// How much nodes hold.
    Limits in "limits" {
        /// Transfers in a validator's pool.
        pool_transfers: usize = 1..=100_000_000,
        /// Open HTTP connections.
        http_connections: usize = 1..=1_000_000,
        /// Threads that serve HTTP.
        http_workers: usize = 1..=256,
    }
}

section! {
    /// The links between nodes.
    Link in "link" {
        /// How long a peer may keep a link waiting before it counts as broken.
        patience_ms: u64 = 1..=HOUR_MS,
        /// One-way latency added to each link between a validator and a coordinator.
        delay_ms: u64 = 0..=HOUR_MS,
        /// The rate to which each of those links is held.
        bytes_per_second: u64 = 1..=i64::MAX as u64,
    }
}
