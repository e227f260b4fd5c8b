//! A replica's timing and limits, from the keys that a configuration sets.

use proxima_replica::{Limits, Pacing, Timing};
use proxima_service::{config, overlay};

pub fn replica_timing(keys: &config::Timing) -> Timing {
    let mut timing = overlay!(
        Timing::default(),
        keys,
        [
            block_interval_ms,
            inbound_wait_ms,
            gossip_ms,
            grace_ms,
            relay_ms,
            fetch_retry_ms,
            resend_ms,
            view_timeout_ms,
            max_view_timeout_ms,
            announce_ms,
        ]
    );
    timing.max_view_timeout_ms = timing.max_view_timeout_ms.max(timing.view_timeout_ms);
    timing
}

/// A wait follows the load unless its key is set. Gossip's follows the block interval, which also
/// stays fixed on a narrow link, since more blocks would fill that with their headers.
pub fn replica_pacing(keys: &config::Timing, link: &config::Link) -> Pacing {
    let mut pacing = Pacing::FIXED;
    pacing.adapts_interval = keys.block_interval_ms.is_none() && link.bytes_per_second.is_none();
    pacing.adapts_gossip = pacing.adapts_interval && keys.gossip_ms.is_none();
    pacing.adapts_grace = keys.grace_ms.is_none();
    pacing
}

pub fn replica_limits(keys: &config::Limits) -> Limits {
    overlay!(
        Limits::default(),
        keys,
        [
            pool_transfers,
            gap_expiry_ms,
            hints,
            hint_expiry_ms,
            lane_backlog_items,
            coordinator_silence_ms,
        ]
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_or_a_narrow_link_fixes_a_wait() {
        let adapting = |set: fn(&mut config::Timing, &mut config::Link)| {
            let (mut keys, mut link) = Default::default();
            set(&mut keys, &mut link);
            let it = replica_pacing(&keys, &link);
            [it.adapts_interval, it.adapts_gossip, it.adapts_grace]
        };
        assert_eq!(adapting(|_, _| {}), [true; 3]);
        let only_grace = [false, false, true];
        assert_eq!(
            adapting(|keys, _| keys.block_interval_ms = Some(100)),
            only_grace
        );
        assert_eq!(
            adapting(|_, link| link.bytes_per_second = Some(125_000)),
            only_grace
        );
        assert_eq!(
            adapting(|keys, _| keys.gossip_ms = Some(20)),
            [true, false, true]
        );
        assert_eq!(
            adapting(|keys, _| keys.grace_ms = Some(30)),
            [true, true, false]
        );
    }
}
