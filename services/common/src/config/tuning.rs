//! The optional sections. A key that is not set keeps the default of the code that uses it.

use std::{ops::RangeInclusive, time::Duration};

use proxima_relay as relay;
use proxima_replica as replica;
use serde::Serialize;

use super::{ConfigError, SettingDescription, Source, source::process_variables};

pub const DEFAULT_FAILOVER: Duration = Duration::from_secs(2);
pub(crate) const DEFAULT_HTTP_CONNECTIONS: usize = 1024;
pub(crate) const DEFAULT_HTTP_WORKERS: usize = 1;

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

/// Declares a section once: its struct, and each key's meaning, range and default. The default is
/// only shown, so it is to be taken from the code that uses the key.
macro_rules! section {
    ($(#[$doc:meta])* $name:ident in $section:literal {
        $($(#[doc = $meaning:literal])+ $field:ident: $kind:ty = $range:expr => $default:expr,)*
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
        pub struct $name {
            $($(#[doc = $meaning])+
            #[serde(skip_serializing_if = "Option::is_none")]
            pub $field: Option<$kind>,)*
        }

        impl $name {
            fn describe() -> impl Iterator<Item = SettingDescription> {
                [$(
                    SettingDescription::of_key(
                        concat!($section, ".", stringify!($field)),
                        $default,
                        concat!($($meaning),+),
                    )
                    .within(widen_range::<$kind>($range)),
                )*].into_iter()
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
    /// How long nodes wait.
    Timing in "timing" {
        /// The least time from a block's finality to the next proposal. Unless it is set it follows
        /// the load, from 30 to 500. Set it on narrow links, where every block's header takes room,
        /// and to compare runs at equal block sizes.
        block_interval_ms: u64 = 0..=HOUR_MS => format!(
            "by the load; {} with `link.bytes_per_second`",
            replica::Timing::default().block_interval_ms
        ),
        /// A leader's further wait for a batch that is due. It is at most the block interval, and a
        /// quarter of the first view.
        inbound_wait_ms: u64 = 0..=HOUR_MS => replica::Timing::default().inbound_wait_ms,
        /// How long a validator gathers gossip and hints before sending them.
        gossip_ms: u64 = 0..=HOUR_MS => format!(
            "by the load; {} at a fixed block interval",
            replica::Timing::default().gossip_ms
        ),
        /// How long a leader with a quorum waits for the fast path's votes.
        grace_ms: u64 = 0..=HOUR_MS => format!(
            "{} or more, by the load",
            replica::Timing::default().grace_ms
        ),
        /// A tree relay's wait for each level beneath it.
        relay_ms: u64 = 1..=HOUR_MS => replica::Timing::default().relay_ms,
        /// The least time before a validator asks again for part of a block.
        fetch_retry_ms: u64 = 1..=HOUR_MS => replica::Timing::default().fetch_retry_ms,
        /// The least time between resends at a stalled height.
        resend_ms: u64 = 1..=HOUR_MS => replica::Timing::default().resend_ms,
        /// The least length of a height's first view.
        view_timeout_ms: u64 = 1..=HOUR_MS => replica::Timing::default().view_timeout_ms,
        /// Views double up to this length, and past it only every f+1 views.
        max_view_timeout_ms: u64 = 1..=HOUR_MS => replica::Timing::default().max_view_timeout_ms,
        /// The time between announcements of a validator's height. A shard that is idle this long
        /// makes a snapshot.
        announce_ms: u64 = 1..=HOUR_MS => replica::Timing::default().announce_ms,
        /// The time between a coordinator's polls.
        poll_ms: u64 = 1..=HOUR_MS => relay::Timing::default().poll_ms,
        /// The least time before a coordinator requests or sends a batch again.
        retry_ms: u64 = 1..=HOUR_MS => relay::Timing::default().retry_ms,
        /// A coordinator's wait before carrying another replica's stalled lane.
        cover_ms: u64 = 1..=HOUR_MS => relay::Timing::default().cover_ms,
        /// How long a query may take. Migrations and checkpoints get six times as long.
        database_deadline_ms: u64 = 1..=HOUR_MS => proxima_store::DEFAULT_DEADLINE.as_millis(),
        /// How long a validator may show no sign of life before the gateway asks another.
        failover_ms: u64 = 2..=HOUR_MS => DEFAULT_FAILOVER.as_millis(),
    }
}

section! {
    /// How much nodes hold.
    Limits in "limits" {
        /// The transfers in a mempool whose earlier nonces have all come. Half as many again may wait
        /// behind nonce gaps, and one sender gets no more of either than is still free. Beyond that
        /// a submission gets 429. Gossip may fill twice as much, and is then dropped.
        pool_transfers: usize = 1..=MAX_HELD => replica::Limits::default().pool_transfers,
        /// How long a transfer waits behind a nonce gap before it is dropped.
        gap_expiry_ms: u64 = 1..=24 * HOUR_MS => replica::Limits::default().gap_expiry_ms,
        /// The hints that a validator holds. Beyond that, the fullest lane's oldest are dropped.
        hints: usize = 0..=MAX_HELD => replica::Limits::default().hints,
        /// How long a validator keeps a hint that no batch has used.
        hint_expiry_ms: u64 = 1..=24 * HOUR_MS => replica::Limits::default().hint_expiry_ms,
        /// The undelivered items on a lane at which a new transfer for it gets 429.
        lane_backlog_items: usize = 1..=MAX_HELD => replica::Limits::default().lane_backlog_items,
        /// How long a coordinator replica may be silent before the others get its hints.
        coordinator_silence_ms: u64 = 1..=HOUR_MS
            => replica::Limits::default().coordinator_silence_ms,
        /// Open HTTP connections. Beyond that another 1,024 wait, and quiet ones are closed.
        http_connections: usize = 1..=1_000_000 => DEFAULT_HTTP_CONNECTIONS,
        /// Threads that serve HTTP.
        http_workers: usize = 1..=256 => DEFAULT_HTTP_WORKERS,
    }
}

section! {
    /// The links between nodes.
    Link in "link" {
        /// How long a peer may keep a link waiting before it counts as broken.
        patience_ms: u64 = 1..=HOUR_MS => proxima_net::DEFAULT_PATIENCE.as_millis(),
        /// For experiments, a one-way delay on what this node sends between a validator and a
        /// coordinator.
        delay_ms: u64 = 0..=HOUR_MS => 0,
        /// For experiments, the rate of each link between a validator and a coordinator.
        bytes_per_second: u64 = 1..=i64::MAX as u64 => "unlimited",
        /// For experiments, the most by which the delay of every link varies, also within a shard.
        jitter_ms: u64 = 0..=HOUR_MS => 0,
        /// For experiments, the rate that all of a node's links share, in each direction.
        node_bytes_per_second: u64 = 1..=i64::MAX as u64 => "unlimited",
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

    pub(super) fn describe() -> impl Iterator<Item = SettingDescription> {
        (Timing::describe().chain(Limits::describe())).chain(Link::describe())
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
