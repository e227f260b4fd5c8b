use proxima_ledger::{BENCH_HEIGHTS, Body, State, ValidatorIndex, View};
use proxima_testkit::Ledger;

fn leaders(state: &State) -> Vec<u32> {
    (0..state.committee().size() as u64)
        .map(|view| state.leader_schedule().leader(View(view)).0)
        .collect()
}

/// Finalizes an empty block that the leader of `view` built.
fn finalize_in(state: &mut State, view: u64) -> ValidatorIndex {
    let leader = state.leader_schedule().leader(View(view));
    let block = state.execute(leader, Body::default()).unwrap();
    state.apply(&block).unwrap();
    leader
}

#[test]
fn the_lead_rotates_with_height_and_view() {
    let mut state = Ledger::new(1, 4).state(0).clone();
    assert_eq!(leaders(&state), [1, 2, 3, 0]);
    finalize_in(&mut state, 0);
    assert_eq!(leaders(&state), [2, 3, 0, 1]);
    assert_eq!(
        state.leader_schedule().leader(View(u64::MAX)),
        ValidatorIndex(1)
    );
}

#[test]
fn a_leader_that_failed_goes_last_for_a_while() {
    let mut state = Ledger::new(1, 4).state(0).clone();
    finalize_in(&mut state, 1);
    for _ in 1..BENCH_HEIGHTS {
        assert_eq!(leaders(&state)[3], 1);
        finalize_in(&mut state, 0);
    }
    let next_four: Vec<_> = (0..4).map(|_| finalize_in(&mut state, 0).0).collect();
    assert_eq!(next_four, [1, 2, 3, 0]);
}

#[test]
fn at_most_f_are_benched_and_everyone_keeps_a_turn() {
    let mut state = Ledger::new(1, 7).state(0).clone();
    for view in [3, 6, 0, 5, 1, 13, 2] {
        finalize_in(&mut state, view);
        assert!(state.tip().benched.len() <= 2);
        let mut all = leaders(&state);
        all.sort_unstable();
        assert_eq!(all, [0, 1, 2, 3, 4, 5, 6]);
    }
}
