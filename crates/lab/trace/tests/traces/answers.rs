//! Rows that are nested in the JSON of an API's answer.

use proxima_trace::MAX_ROW_BYTES;

use crate::{assert_refused, read, transfers};

/// Puts two rows in place of `@1` and `@2`.
fn with_rows(answer: &str) -> String {
    answer
        .replace("@1", r#"{"from":"a","to":"b","value":"5"}"#)
        .replace("@2", r#"{"from":"b","to":"c","value":7}"#)
}

#[test]
fn rows_are_found_under_any_keys() {
    for (answer, path) in [
        (
            r#"{"status":"1","message":"OK","result":[@1,@2]}"#,
            ".result",
        ),
        (
            r#"{"data":{"pools":[{"id":1}],"transfers":[@1,@2]},"tags":["]\"}",-1e3,null]}"#,
            ".data.transfers",
        ),
        (
            r#"{"from":1,"to":2,"items":[@1,@2],"next":{"from":3,"to":4}}"#,
            ".items",
        ),
        (
            r#"{"data":{"edges":[{"node":@1},{"cursor":"x","node":@2}]}}"#,
            ".data.edges.node",
        ),
        (
            r#"{"blocks":[{"txs":[@1]},{"txs":[]},{"txs":[@2]}]}"#,
            ".blocks.txs",
        ),
        (r#"[{"result":[@1]},{"result":[@2]}]"#, ".result"),
    ] {
        let trace = read(with_rows(answer));
        assert_eq!(transfers(&trace), ["a>b 5", "b>c 7"], "{answer}");
        assert_eq!(
            trace.summary().format,
            format!("plain transfers, JSON under {path}")
        );
        assert_eq!(trace.summary().rows, 2, "{answer}");
    }
}

#[test]
fn what_is_passed_over_is_counted() {
    let pages = r#"{"result":[{"type":"mint"},@1,{}]}
        {"result":[@2]}
        {"message":"No transactions found","result":[]}"#;
    let trace = read(with_rows(pages));
    let summary = trace.summary();
    assert_eq!((summary.rows, summary.skipped), (4, 2));
    assert_eq!(
        summary.notes,
        ["Answers without transfers passed over: 1, first on line 3."]
    );
}

#[test]
fn the_transfers_within_a_row_are_not_rows() {
    let trace = read(with_rows(
        r#"{"calls":[@1,@2],"from":"x","to":"y","value":1}"#,
    ));
    assert_eq!(transfers(&trace), ["x>y 1"]);
    let input = "f".repeat(5 << 20);
    let large = format!(r#"{{"input":"{input}","calls":[@1],"from":"x","to":"y","value":1}}"#);
    assert_eq!(transfers(&read(with_rows(&large))), ["x>y 1"]);
}

#[test]
fn an_answer_may_be_larger_than_any_row() {
    let row = format!(
        r#"{{"from":"é","to":"b","value":1,"input":"{}"}},"#,
        "f".repeat(1 << 20)
    );
    let count = (MAX_ROW_BYTES >> 20) + 1;
    let rows = format!("\n{row}").repeat(count);
    let trace = read(with_rows(&format!(r#"{{"result":[{rows}@1]}}"#)));
    assert_eq!(
        (trace.summary().replayed, trace.summary().accounts),
        (count as u64 + 1, 3)
    );
    let eight = format!("\n{row}").repeat(8);
    assert_refused(
        format!(r#"{{"result":[{eight}"#),
        "line 9: the JSON array is cut short",
    );
}

#[test]
fn an_answer_that_cannot_be_used_says_why() {
    for (answer, expected) in [
        (
            "{\"sent\":[@1],\n\"received\":[@2]}",
            r#"line 2: both ".sent" and ".received" hold transfers"#,
        ),
        (
            "{\n\"result\":[\n@1,\n{\"from\":\"a\",\"to\":\"b\",\"value\":-1}]}",
            "line 4: amount \"-1\" is negative",
        ),
        (
            r#"{"result":[@1,"0xab"]}"#,
            "stands where a JSON object should start",
        ),
        (r#"{"result":[@1,"#, "not valid JSON"),
        (
            r#"{"status":"0","message":"NOTOK","result":"Invalid API Key"}"#,
            r#"says "NOTOK: Invalid API Key""#,
        ),
        (
            r#"{"message":"No transactions found","result":[]}"#,
            r#"says "No transactions found""#,
        ),
        (
            r#"{"id":1,"error":{"code":-32602,"message":"bad block"}}"#,
            r#"says "bad block""#,
        ),
        (
            r#"{"errors":[{"message":"no field","locations":[{"line":1}]}],"data":null}"#,
            r#"says "no field""#,
        ),
        (
            "{\"result\":[@1]}\n{\"result\":\"Max rate limit reached\"}\n{\"result\":[@2]}",
            r#"line 2: this answer holds no transfers, and says "Max rate"#,
        ),
        (
            r#"{"items":[{"from":{"hash":"a"},"to":{"hash":"b"},"value":1}]}"#,
            "--columns from=from.hash",
        ),
    ] {
        assert_refused(with_rows(answer), expected);
    }
    let deep = format!("{{\"a\":{}{}}}", "[".repeat(100), "]".repeat(100));
    assert_refused(deep, "over the limit of 64 levels");
}
