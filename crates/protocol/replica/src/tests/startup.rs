use proxima_consensus::SafetyRecord;
use proxima_ledger::{CertifiedHeader, Height, ValidatorIndex};

use super::{Bench, PEERS};
use crate::{KeyHistory, startup::Startup};

fn start(bench: &Bench, stored: Option<SafetyRecord>) -> Startup {
    Startup::new(bench.cx.now, 0, KeyHistory::Unknown, None, stored)
}

fn answer(
    startup: &mut Startup,
    bench: &mut Bench,
    from: ValidatorIndex,
    incarnation: u64,
    tip: Option<CertifiedHeader>,
) {
    startup.on_standing(&mut bench.cx, from, incarnation, tip, None);
    startup.continue_check(&mut bench.cx, &mut bench.engine, 100);
}

#[test]
fn a_store_in_use_needs_a_quorum_and_an_empty_one_every_peer() {
    for (stored, needed) in [(Some(SafetyRecord::default()), 2), (None, 3)] {
        let mut bench = Bench::new();
        let mut startup = start(&bench, stored);
        for peer in &PEERS[..needed] {
            assert!(startup.is_probing());
            answer(&mut startup, &mut bench, *peer, 0, None);
        }
        assert!(startup.is_over());
        assert_eq!(bench.engine.record().abstain_through, Height(0));
    }
}

#[test]
fn an_answer_to_an_earlier_start_is_not_believed() {
    let mut bench = Bench::new();
    let mut startup = start(&bench, Some(SafetyRecord::default()));
    for peer in PEERS {
        answer(&mut startup, &mut bench, peer, 1, None);
    }
    assert!(startup.is_probing());
}

#[test]
fn a_wiped_validator_sits_out_two_heights_past_the_highest_answer() {
    let mut bench = Bench::new();
    let mut startup = start(&bench, None);
    let tips = [(); 3].map(|()| bench.next_block(0).certified_header());
    for (peer, nth) in PEERS.into_iter().zip([0, 2, 1]) {
        answer(&mut startup, &mut bench, peer, 0, Some(tips[nth].clone()));
    }
    assert!(!startup.is_probing() && !startup.is_over());
    assert_eq!(bench.engine.record().abstain_through, Height(5));
}
