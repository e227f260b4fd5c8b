//! Which peer a backfill asks next, and when it stops hoping.
//!
//! A peer speaks only for itself, so no lie ends the hope while another may have the block. One
//! that is down may hold the last copy, so it is waited for however long that takes. One that runs
//! and keeps the block to itself is not.

use std::collections::BTreeMap;

use proxima_ledger::{Height, Millis, ValidatorIndex, backed_off_ms};

/// The wait for a page. It doubles each time that a running peer lets it pass.
const PATIENCE_MS: u64 = 2_000;
/// A running peer that has let so many pass in a row is no hope.
const MAX_WITHHELD: u32 = 4;
/// A peer is left alone for so many times as long as it took, for each peer that there is. So all
/// the slow ones together take a small part of the time.
const REST_PER_PEER: u64 = 4;
/// How soon a peer that is no hope is asked again.
const RECHECK_MS: u64 = 10_000;

/// What came of asking a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reply {
    Blocks,
    Lacks,
    Invalid,
    /// No page came, although other messages did.
    Withheld,
    Silent,
}

#[derive(Default)]
struct Source {
    turn_at: Millis,
    lacks: Option<Height>,
    withheld: u32,
    is_silent: bool,
}

impl Source {
    fn may_send(&self, wanted: Height) -> bool {
        self.lacks != Some(wanted) && self.withheld < MAX_WITHHELD
    }
}

#[derive(Default)]
pub struct Sources(BTreeMap<ValidatorIndex, Source>);

impl Sources {
    pub fn new(peers: impl Iterator<Item = ValidatorIndex>) -> Self {
        Self(peers.map(|peer| (peer, Source::default())).collect())
    }

    /// Whom to ask for the block at `wanted`, and how many milliseconds to wait for it.
    pub fn next(&self, now: Millis, wanted: Height) -> Option<(ValidatorIndex, u64)> {
        let eligible = (self.0.iter()).filter(|(_, it)| it.may_send(wanted) || it.turn_at <= now);
        let (peer, source) = eligible.min_by_key(|(_, source)| source.turn_at)?;
        let doublings = source.withheld.min(MAX_WITHHELD - 1);
        Some((*peer, backed_off_ms(PATIENCE_MS, doublings)))
    }

    pub fn next_turn(&self) -> Option<Millis> {
        self.0.values().map(|source| source.turn_at).min()
    }

    pub fn note(
        &mut self,
        now: Millis,
        peer: ValidatorIndex,
        wanted: Height,
        reply: Reply,
        waited_ms: u64,
    ) {
        let rest_ms = waited_ms.saturating_mul(REST_PER_PEER * self.0.len() as u64);
        let source = self.0.entry(peer).or_default();
        source.is_silent = reply == Reply::Silent;
        match reply {
            Reply::Blocks => source.withheld = 0,
            Reply::Lacks => (source.lacks, source.withheld) = (Some(wanted), 0),
            Reply::Invalid => source.withheld = MAX_WITHHELD,
            Reply::Withheld => source.withheld = source.withheld.saturating_add(1),
            Reply::Silent if source.withheld < MAX_WITHHELD => source.withheld = 0,
            Reply::Silent => {}
        }
        let least_ms = if source.may_send(wanted) {
            0
        } else {
            RECHECK_MS
        };
        source.turn_at = now.plus(rest_ms.max(least_ms));
    }

    pub fn is_hopeless(&self, wanted: Height) -> bool {
        !self.0.values().any(|source| source.may_send(wanted))
    }

    /// The peers that are down, if no other may send the block.
    pub fn awaited(&self, wanted: Height) -> Vec<ValidatorIndex> {
        let hopes = self.0.iter().filter(|(_, it)| it.may_send(wanted));
        let silent = hopes.map(|(peer, source)| source.is_silent.then_some(*peer));
        silent.collect::<Option<_>>().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR_MS: u64 = 3_600_000;

    /// Plays peers that each always reply alike and take so long, until nothing is left to fetch or
    /// to hope for, or for an hour. A reply of blocks brings one. Gives the time and the blocks left.
    fn play(peers: [(Reply, u64); 3], blocks: u64) -> (Sources, u64, u64) {
        let mut sources = Sources::new((0..3).map(ValidatorIndex));
        let (mut now, mut wanted) = (Millis(0), Height(blocks));
        while wanted.0 > 0 && now.0 < HOUR_MS && !sources.is_hopeless(wanted) {
            let (peer, patience_ms) = sources.next(now, wanted).unwrap();
            let (reply, delay_ms) = peers[peer.0 as usize];
            let waited_ms = delay_ms.min(patience_ms);
            now = now.plus(waited_ms);
            sources.note(now, peer, wanted, reply, waited_ms);
            wanted.0 -= u64::from(reply == Reply::Blocks);
        }
        (sources, now.0, wanted.0)
    }

    const HOLDER: (Reply, u64) = (Reply::Blocks, 100);
    const PRUNER: (Reply, u64) = (Reply::Lacks, 1);
    const DOWN: (Reply, u64) = (Reply::Silent, u64::MAX);
    const LIARS: [(Reply, u64); 3] = [PRUNER, (Reply::Invalid, 1_999), (Reply::Withheld, u64::MAX)];

    #[test]
    fn one_holder_is_enough_and_no_other_peer_slows_it_much() {
        for other in LIARS.into_iter().chain([DOWN, (Reply::Blocks, 1_999)]) {
            let (_, took_ms, left) = play([other, PRUNER, HOLDER], 1_000);
            assert!(
                left == 0 && took_ms < 1_250 * HOLDER.1,
                "{other:?}: {took_ms}"
            );
        }
    }

    #[test]
    fn a_running_peer_cannot_keep_up_the_hope_for_blocks_that_nobody_sends() {
        for liar in LIARS {
            let (sources, took_ms, left) = play([liar, PRUNER, PRUNER], 5);
            assert!(
                sources.is_hopeless(Height(left)) && took_ms < 31_000,
                "{liar:?}"
            );
            assert!(sources.next(Millis(HOUR_MS), Height(left)).is_some());
        }
    }

    #[test]
    fn a_peer_that_is_down_is_waited_for_and_named() {
        for liar in LIARS {
            let (mut sources, took_ms, _) = play([liar, PRUNER, DOWN], 5);
            let (down, wanted) = (ValidatorIndex(2), Height(5));
            assert_eq!(sources.awaited(wanted), [down]);
            // Its first request after it is back may be lost.
            sources.note(Millis(took_ms), down, wanted, Reply::Withheld, PATIENCE_MS);
            assert!(took_ms >= HOUR_MS && !sources.is_hopeless(wanted));
        }
    }
}
