use std::time::Duration;

use proxima_sim::{Cost, Costs};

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
