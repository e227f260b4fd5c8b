//! The optional sections. A key that is not set keeps the default of the code that uses it.

use std::ops::RangeInclusive;

use serde::Serialize;

use super::{ConfigError, Source, source::process_variables};

const HOUR_MS: u64 = 3_600_000;
const MAX_HELD: usize = 100_000_000;

/// `overlay!(defaults, section, [a, b])` is `defaults` with those of the keys that `section` sets.
#[macro_export]
macro_rules! overlay {
    ($defaults:expr, $section:expr, [$($key:ident),+ $(,)?]) => {{
        let mut values = $defaults;
        $(values.$key = $section.$key.unwrap_or(values.$key);)+
        values
    }};
}

fn widen(value: impl TryInto<u64>) -> u64 {
    value.try_into().unwrap_or(u64::MAX)
}

fn widen_range<T: TryInto<u64>>(range: RangeInclusive<T>) -> RangeInclusive<u64> {
    let (least, most) = range.into_inner();
    widen(least)..=widen(most)
}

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
            fn keys() -> impl Iterator<Item = (&'static str, RangeInclusive<u64>)> {
                [$((concat!($section, ".", stringify!($field)), widen_range::<$kind>($range)),)*].into_iter()
            }

            fn values(&self) -> impl Iterator<Item = (&'static str, Option<u64>)> {
                [$((concat!($section, ".", stringify!($field)), self.$field.map(widen)),)*].into_iter()
            }

            pub(super) fn read(source: &mut Source) -> Result<Self, ConfigError> {
                Ok(Self {
                    $($field: source.number(concat!($section, ".", stringify!($field)), $range)?,)*
                })
            }
        }
    };
}

section! {
    /// How long nodes wait. The validator's and the coordinator's own `Timing` explain each key.
    Timing in "timing" {
        block_interval_ms: u64 = 0..=HOUR_MS,
        inbound_wait_ms: u64 = 0..=HOUR_MS,
        gossip_ms: u64 = 0..=HOUR_MS,
        grace_ms: u64 = 0..=HOUR_MS,
        relay_ms: u64 = 1..=HOUR_MS,
        fetch_retry_ms: u64 = 1..=HOUR_MS,
        resend_ms: u64 = 1..=HOUR_MS,
        view_timeout_ms: u64 = 1..=HOUR_MS,
        max_view_timeout_ms: u64 = 1..=HOUR_MS,
        announce_ms: u64 = 1..=HOUR_MS,
        poll_ms: u64 = 1..=HOUR_MS,
        retry_ms: u64 = 1..=HOUR_MS,
        cover_ms: u64 = 1..=HOUR_MS,
        /// How long a query may take.
        database_deadline_ms: u64 = 1..=HOUR_MS,
        /// How long a validator may show no sign of life before the gateway asks another.
        failover_ms: u64 = 2..=HOUR_MS,
    }
}

section! {
    /// How much nodes hold. The validator's own `Limits` explains the keys that are not for HTTP.
    Limits in "limits" {
        pool_transfers: usize = 1..=MAX_HELD,
        gap_expiry_ms: u64 = 1..=24 * HOUR_MS,
        hints: usize = 0..=MAX_HELD,
        hint_expiry_ms: u64 = 1..=24 * HOUR_MS,
        lane_backlog_items: usize = 1..=MAX_HELD,
        coordinator_silence_ms: u64 = 1..=HOUR_MS,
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
        /// The delay of every link, also within a shard, varies by up to this much.
        jitter_ms: u64 = 0..=HOUR_MS,
        /// The rate that all of a node's links share, in each direction.
        node_bytes_per_second: u64 = 1..=i64::MAX as u64,
    }
}

/// The optional sections by themselves, for nodes that have no configuration file.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Tuning {
    pub timing: Timing,
    pub limits: Limits,
    pub link: Link,
}

impl Tuning {
    /// The variables with these prefixes set those sections' keys.
    pub const PREFIXES: [&str; 3] = ["PROXIMA_TIMING_", "PROXIMA_LIMITS_", "PROXIMA_LINK_"];

    /// Every key, such as `timing.grace_ms`, with the values that it takes.
    pub fn keys() -> impl Iterator<Item = (&'static str, RangeInclusive<u64>)> {
        Timing::keys().chain(Limits::keys()).chain(Link::keys())
    }

    /// The keys that are set, with their values.
    pub fn set_keys(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let values = self.timing.values().chain(self.limits.values());
        (values.chain(self.link.values())).filter_map(|(key, value)| Some((key, value?)))
    }

    pub fn from_variables() -> Result<Self, ConfigError> {
        let mut variables = process_variables()?;
        variables.retain(|(name, _)| Self::PREFIXES.iter().any(|each| name.starts_with(each)));
        Source::read_whole(None, variables, |source| {
            Ok(Self {
                timing: Timing::read(source)?,
                limits: Limits::read(source)?,
                link: Link::read(source)?,
            })
        })
    }
}
