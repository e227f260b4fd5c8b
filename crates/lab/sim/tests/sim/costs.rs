use std::time::Duration;

use proxima_ledger::ShardId;
use proxima_sim::{Cost, Costs, NetworkSpec, SignatureMeter};

fn read(text: &str, delimiter: char) -> Result<Costs, String> {
    read_under(None, text, delimiter)
}

fn read_under(heading: Option<&str>, text: &str, delimiter: char) -> Result<Costs, String> {
    let row = |(line, text): (u64, &str)| {
        let mut cells = text.split(delimiter).map(str::to_owned);
        (
            line,
            cells.next().unwrap(),
            cells.next().unwrap_or_default(),
        )
    };
    Costs::from_rows(heading, (1..).zip(text.lines()).map(row))
}

#[test]
fn a_table_reads_back_as_it_was_written() {
    let mut costs = Costs::default();
    costs.set(Cost::HashItem, Duration::from_nanos(1_234));
    assert_eq!(costs.get(Cost::HashItem), Duration::from_nanos(1_230));
    let text = costs.to_string();
    let (_header, rows) = text.split_once('\n').unwrap();
    assert_eq!(read(rows, ','), Ok(costs));
}

#[test]
fn a_table_changes_only_the_costs_that_it_names() {
    let mut expected = Costs::default();
    expected.set(Cost::Commit, Duration::from_nanos(2_500));
    for text in ["commit;2.5", "Commit;2,5\nMeasured on my disk"] {
        assert_eq!(read(text, ';').as_ref(), Ok(&expected), "{text}");
    }
    for (text, cause) in [
        ("comit;1", "line 1: \"comit\" is not among"),
        ("commit;1\ncommit;2", "line 2: commit has a row"),
        ("sign;0,5\ncommit;1.700", "thousands mark"),
        ("commit", "is not a number"),
        ("commit;10.000", "thousands mark"),
        ("commit;N/A", "line 1: \"N/A\" is not a number"),
        ("commit;11s", "from 0 to 10 seconds"),
        (
            "sign;1\ncommit takes 10 000",
            "line 2: \"commit takes 10 000\" is one field",
        ),
        (
            "All in ms\ncommit;10",
            "line 2: \"10\" could be in microseconds, or in milliseconds as line 1",
        ),
        ("commit;10ms\nsign;2", "line 2: \"2\" could be in"),
        ("My disk", "names no cost"),
    ] {
        let error = read(text, ';').unwrap_err();
        assert!(error.contains(cause), "{text}: {error}");
    }
}

#[test]
fn a_time_is_in_its_own_unit_or_else_in_its_columns() {
    for (heading, time) in [
        (None, "10ms"),
        (Some("Milliseconds"), "10"),
        (Some("TIME_US"), "10000"),
        (Some("time (s)"), "0,01"),
        (Some("ns"), "1e7"),
        (Some("microseconds"), "10 ms"),
        (Some("time"), "10000µs"),
    ] {
        let costs = read_under(heading, &format!("commit;{time}\nadd_key;820ns"), ';');
        assert_eq!(
            costs.unwrap().changes(),
            [("commit", 10_000.0)],
            "{heading:?} {time}"
        );
    }
    let error = read_under(Some("time"), "commit;10", ';').unwrap_err();
    assert!(error.starts_with("line 1: \"10\" has no unit"), "{error}");
}

#[test]
fn the_meter_charges_each_signature_and_key_once_and_shares_only_additions_between_cores() {
    let mut costs = Costs::FREE;
    for (cost, ns) in [
        (Cost::SignVote, 1_000_000),
        (Cost::VerifyVotes, 100_000),
        (Cost::AggregateVote, 1_000),
        (Cost::AddKey, 10),
    ] {
        costs.set(cost, Duration::from_nanos(ns));
    }
    let meter = SignatureMeter::new(costs);
    let spec = NetworkSpec::new(1, 4);
    let chain = spec.chain(Vec::new()).unwrap();
    let committee = meter.committee(chain.committee(ShardId(0)).unwrap().clone());
    let vote = |index| {
        meter
            .signer(spec.signer(ShardId(0), index))
            .sign_vote(b"yes")
    };
    let votes: Vec<_> = committee.members().map(vote).collect();
    let sum = committee.scheme().aggregate(&votes).unwrap();
    assert!(
        committee
            .scheme()
            .verify_votes(&mut committee.members(), b"yes", &sum)
    );
    let work = meter.take();
    assert_eq!(
        [work.on_cores_ns(1), work.on_cores_ns(4)],
        [4_104_040, 4_101_010]
    );
    assert_eq!(meter.take().on_cores_ns(1), 0);
}
