use proxima_consensus::Recipients;
use proxima_ledger::Height;

use super::{Bench, PEERS};
use crate::{PeerMessage, block_sync::BlockSync};

const RETRY_MS: u64 = 100;

fn requests(sync: &mut BlockSync, bench: &mut Bench) -> Vec<Recipients> {
    sync.continue_catching_up(&mut bench.cx, &bench.engine, &bench.head, false, RETRY_MS);
    let first_block = PeerMessage::GetBlocks { from: Height(1) };
    let sent = bench.take_sent().into_iter();
    sent.filter_map(|(to, message)| (message == first_block).then_some(to))
        .collect()
}

#[test]
fn one_peers_word_does_not_make_a_validator_lag() {
    let bench = Bench::new();
    let mut sync = BlockSync::new(bench.cx.now, 1_000);
    for (peer, is_lagging) in [(PEERS[0], false), (PEERS[1], true)] {
        sync.note(peer, Height(100));
        assert_eq!(
            sync.is_lagging(&bench.cx.seat.committee, Height(0)),
            is_lagging
        );
    }
}

#[test]
fn silent_peers_are_asked_in_turn_and_the_last_ever_more_seldom() {
    let mut bench = Bench::new();
    let mut sync = BlockSync::new(bench.cx.now, 1_000);
    PEERS[..2]
        .iter()
        .for_each(|peer| sync.note(*peer, Height(9)));
    for peer in &PEERS[..2] {
        assert_eq!(requests(&mut sync, &mut bench), [Recipients::one(*peer)]);
        assert_eq!(requests(&mut sync, &mut bench), []);
        bench.wait(bench.engine.resend_ms());
    }
    assert_eq!(requests(&mut sync, &mut bench), [Recipients::one(PEERS[1])]);
    assert_eq!(requests(&mut sync, &mut bench), []);
    bench.wait(bench.engine.resend_ms());
    assert_eq!(requests(&mut sync, &mut bench), []);
}

#[test]
fn a_validator_that_is_one_block_behind_waits_before_it_asks() {
    let mut bench = Bench::new();
    let mut sync = BlockSync::new(bench.cx.now, 1_000);
    sync.note(PEERS[0], Height(1));
    assert_eq!(requests(&mut sync, &mut bench), []);
    bench.wait(RETRY_MS);
    assert_eq!(requests(&mut sync, &mut bench), [Recipients::one(PEERS[0])]);
}
