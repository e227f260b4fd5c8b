use std::io::Write;

use proxima_trace::{AccountId, Trace};

use crate::{read, table, transfers};

const TEXT: &str = "from,to,amount\nann,bo,1.5\nlone,,9\nbo,cy,0\n,bo,9\nann,cy,2\ncy,cy,1\n";

#[test]
fn accounts_are_dense_and_know_what_they_send() {
    let trace = read(TEXT);
    let accounts: Vec<_> = trace
        .accounts()
        .iter()
        .map(|it| (it.id.0, it.name, it.sent))
        .collect();
    assert_eq!(accounts, [(0, "ann", 35), (1, "bo", 0), (2, "cy", 10)]);
    assert_eq!(trace.accounts().get(AccountId(3)), None);
}

#[test]
fn the_summary_reads_as_text_and_as_json() {
    let trace = read(TEXT);
    assert_eq!(
        trace.summary().to_string(),
        "Trace        t.csv
Format       plain transfers, comma-separated
Encoding     UTF-8
Columns      sender: from; recipient: to; value: amount
Rows         6
Replayed     4 (1 of value zero, 1 to the sender itself)
Skipped      2 (1 without a sender, 1 without a recipient; first on line 3)
Accounts     3
Total value  4.5
Scaling      values are multiplied by 10^1, rounded down, and add up to 45; 0 above zero became zero"
    );
    let json = serde_json::to_value(trace.summary()).unwrap();
    assert_eq!(
        [&json["rows"], &json["replayed"], &json["skipped"]],
        [6, 4, 2]
    );
    assert_eq!(json["total_value"], "4.5");
}

#[test]
fn passes_are_independent() {
    let amounts: Vec<String> = (0..20_000).map(|amount| amount.to_string()).collect();
    let trace = read(table(
        ',',
        &amounts.iter().map(String::as_str).collect::<Vec<_>>(),
    ));
    let pairs = trace.transfers().zip(trace.transfers());
    drop(trace);
    let read_twice = pairs.map(|(left, right)| (left.unwrap().amount, right.unwrap().amount));
    assert!(read_twice.eq((0..20_000).map(|amount| (amount, amount))));
}

#[test]
fn a_replay_does_not_need_the_file_again() {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(TEXT.as_bytes()).unwrap();
    let trace = Trace::open(file.path(), Default::default()).unwrap();
    file.as_file().set_len(0).unwrap();
    assert_eq!(
        transfers(&trace),
        ["ann>bo 15", "bo>cy 0", "ann>cy 20", "cy>cy 10"]
    );
}
