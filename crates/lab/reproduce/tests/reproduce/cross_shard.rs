use proxima_ledger::Mode;
use proxima_reproduce::experiments::cross_shard::Crossing;

#[test]
fn the_books_follow_the_transfers_and_the_lost_hints() {
    // For each of three pairs: the messages across, and those at each of four validators.
    for (mode, propagation_percent, across, within) in [
        (Mode::TwoPhase, 75, 4 * 40, 4 * 40),
        (Mode::Receipt, 75, 40, 40),
        (Mode::Digest, 75, 2 + 10, 10),
        (Mode::Digest, 100, 2, 0),
    ] {
        let crossing = Crossing {
            mode,
            shards: 3,
            pairs: 3,
            validators: 4,
            transfers: 40,
            propagation_percent,
        };
        let books = crossing.simulate(0).unwrap();
        assert_eq!(
            (books.cross.messages, books.intra.messages),
            (3 * across, 3 * 4 * within),
            "{crossing:?}"
        );
        assert_eq!(books.wire_hint_bytes > 0, mode.rules().is_hinted);
    }
}
