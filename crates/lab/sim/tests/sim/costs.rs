use std::time::Duration;

use proxima_ledger::ShardId;
use proxima_sim::{Cost, Costs, NetworkSpec, SignatureMeter};

fn read(text: &str, delimiter: char) -> Result<Costs, String> {
    let row = |(line, text): (u64, &str)| {
        let mut cells = text.split(delimiter).map(str::to_owned);
        (
            line,
            cells.next().unwrap(),
            cells.next().unwrap_or_default(),
        )
    };
    Costs::from_rows((1..).zip(text.lines()).map(row))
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
        ("My disk", "names no cost"),
    ] {
        let error = read(text, ';').unwrap_err();
        assert!(error.contains(cause), "{text}: {error}");
    }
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
