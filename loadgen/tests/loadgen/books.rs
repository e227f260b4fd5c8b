use proxima_ledger::{Mode, ShardId, ValidatorIndex};
use proxima_loadgen::books::{Books, Node, Reading};

/// A node that started at `started` and has done `work` units of everything.
fn page(started: u32, work: u64) -> String {
    let series = [
        (r#"paper_messages_total{mode="digest",scope="cross"}"#, 1),
        (r#"paper_messages_total{mode="digest",scope="intra"}"#, 4),
        (r#"paper_messages_total{mode="2pc",scope="cross"}"#, 900),
        (r#"paper_bytes_total{mode="digest",scope="cross"}"#, 200),
        (r#"wire_frames_total{link="intra",purpose="vote"}"#, 2),
        (r#"wire_bytes_total{link="intra",purpose="vote"}"#, 100),
        (r#"wire_bytes_total{link="cross",purpose="hint"}"#, 20),
        (
            r#"wire_bytes_total{link="cross",purpose="digest_offer"}"#,
            3,
        ),
        (r#"blocks_total{path="fast"}"#, 1),
    ];
    let lines = series.map(|(series, each)| format!("proxima_{series} {}\n", each * work));
    format!("proxima_start_time_seconds {started}\n{}", lines.concat())
}

fn reading(validators: [Option<String>; 2]) -> Reading {
    let node = |index| Node::Validator(ShardId(0), ValidatorIndex(index));
    let pages = validators.map(|page| page.map(|page| page.parse().unwrap()));
    Reading {
        nodes: (0..).map(node).zip(pages).collect(),
        unrest: None,
    }
}

fn books_after(second: Option<String>) -> Books {
    let before = reading([Some(page(1, 50)), Some(page(1, 3))]);
    let after = reading([Some(page(1, 60)), second]);
    Books::between(&before, &after, Mode::Digest, 0)
}

#[test]
fn books_are_what_the_counters_rose_by_in_the_runs_mode() {
    let books = books_after(Some(page(1, 13)));
    let (paper, wire) = (&books.paper, &books.wire);
    assert_eq!(
        (paper.messages, paper.cross_shard_messages, paper.bytes),
        (100, 20, 4_000)
    );
    assert_eq!((wire.frames, wire.bytes), (40, 2_460));
    assert_eq!(
        (wire.cross_shard_bytes, wire.bytes_after_finality),
        (460, 60)
    );
    assert_eq!(wire.bytes_by_purpose["hint"], 400);
    assert_eq!(
        books.blocks_by_path["fast"], 10,
        "a shard's blocks count once"
    );
    assert!(books.exact);
}

#[test]
fn a_restart_shows_even_when_the_counters_have_passed_their_old_values() {
    let books = books_after(Some(page(2, 7)));
    assert_eq!(books.inexact_reasons, ["validator 0-1 restarted"]);
    assert_eq!((books.exact, books.paper.messages), (false, 85));
}

#[test]
fn a_node_that_misses_a_reading_is_left_out_and_named() {
    let books = books_after(None);
    assert_eq!(books.inexact_reasons, ["validator 0-1 could not be read"]);
    assert_eq!((books.exact, books.paper.messages), (false, 50));
}

#[test]
fn other_traffic_makes_the_books_inexact() {
    let still = reading([Some(page(1, 1)), Some(page(1, 1))]);
    let books = Books::between(&still, &still, Mode::Receipt, 3);
    assert_eq!(
        books.inexact_reasons,
        ["3 other transfers ended during the run"]
    );
}
