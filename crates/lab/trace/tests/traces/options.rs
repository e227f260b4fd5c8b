//! `--plain-only` and `--unit-amounts`.

use proxima_trace::{ReadOptions, Trace, TraceError};

use crate::{assert_refused, read, table, transfers};

fn plain_only(text: &str) -> Result<Trace, TraceError> {
    let options = ReadOptions {
        plain_only: true,
        ..ReadOptions::default()
    };
    Trace::from_reader_with("t.csv", text.as_bytes(), options)
}

fn unit_amounts(text: &str) -> Trace {
    let options = ReadOptions {
        unit_amounts: true,
        ..ReadOptions::default()
    };
    Trace::from_reader_with("t.csv", text.as_bytes(), options).unwrap()
}

#[test]
fn rows_left_out_are_skipped_and_name_no_accounts() {
    let text =
        "from,to,value,input\na,b,1,0x\na,token,0.5,0xa9059cbb\nc,c,2,\nd,d,2,0x01\na,,0,0x60\n";
    assert_eq!(read(text).summary().replayed, 4);
    let trace = plain_only(text).unwrap();
    assert_eq!(transfers(&trace), ["a>b 1"]);
    let summary = trace.summary();
    assert_eq!((summary.rows, summary.skipped, summary.accounts), (5, 4, 2));
    assert!(summary.to_string().contains(
        "Skipped      4 (0 without a sender, 1 without a recipient, 3 left out as asked; first on line 3)"
    ));
    assert_eq!(
        summary.notes,
        ["--plain-only left out 2 contract call(s) and 1 transfer(s) to the sender itself."]
    );
}

#[test]
fn every_layout_has_its_mark_of_a_call() {
    let etherscan = "Txhash,UnixTimestamp,Method";
    for (columns, plain, call) in [
        ("Input", "\\x", "\\xa9"),
        ("call_data", "<nil>", "a9059cbb"),
        ("action_input", "0x", "0xa9"),
        ("data", "0x", "0xa9"),
        ("n_input_bytes", "0", "68"),
        ("MethodName", "", "transfer"),
        ("fromIsContract,toIsContract", "0,0.0", "0,1"),
        ("fromIsContract,callingFunction", "false,0x", "TRUE,0x"),
        (etherscan, "0x1,1,Transfer", "0x2,1,Approve"),
        (etherscan, "0x1,1,Transfer", "0x2,1,Transfer"),
    ] {
        let text = format!("from,to,value,{columns}\na,b,1,{plain}\na,c,0,{call}\n");
        let trace = plain_only(&text).unwrap();
        assert_eq!(transfers(&trace), ["a>b 1"], "{text}");
        assert_eq!(trace.summary().notes.len(), 1, "{text}");
    }
    let rows =
        ",,,0xa,0xb,,0,0,1,,,,,,,,,\n,,,0xa,0xc,,0,1,2,,,,,,,,,\n,,,0xa,0xd,,0,0,3,,,,0xa9,,,,,\n";
    let json = r#"{"from":"0xa","to":"0xb","value":1,"input":"0x","toIsContract":false}
                  {"from":"0xa","to":"0xc","value":2,"input":null,"toIsContract":true}
                  {"from":"0xa","to":"0xd","value":3,"input":"0xa9"}"#;
    let with_header = format!(",,,sender,recipient,,0,0,amount,,,,,,,,,\n{rows}");
    for text in [rows, &with_header, json] {
        assert_eq!(transfers(&plain_only(text).unwrap()), ["0xa>0xb 1"]);
    }
}

#[test]
fn without_a_mark_only_transfers_to_oneself_are_left_out() {
    let text = "data,from,to,amount,method\n2024-03-01,a,b,1,cash\n2024-03-02,0xA,0xa,2,card\n";
    let trace = plain_only(text).unwrap();
    assert_eq!(transfers(&trace), ["a>b 1"]);
    assert!(trace.summary().notes[1].starts_with("No column tells contract calls"));
}

#[test]
fn a_trace_of_nothing_but_calls_is_refused() {
    let error = plain_only("from,to,value,input\na,b,1,0xa9\n").unwrap_err();
    assert!(
        error
            .to_string()
            .contains("--plain-only left out 1 contract call(s)")
    );
}

#[test]
fn many_values_rounded_to_zero_are_pointed_out() {
    let text = table(',', &["7e70", "5", "0"]);
    let notes = read(&text).summary().notes.clone();
    assert!(notes[0].starts_with("Scaling turns 1 of the 2 values above zero into zero."));
    assert!(notes[0].contains("NFT ids") && notes[0].contains("--unit-amounts"));

    let trace = unit_amounts(&text);
    assert_eq!(transfers(&trace), ["a>b 1"; 3]);
    assert_eq!(trace.summary().total_value, "3");
    assert_eq!(trace.summary().notes.len(), 1);

    let dust = read(table(',', &[&["1e18"; 20][..], &["5"]].concat()));
    assert_eq!(dust.summary().scaling.rounded_to_zero, 1);
    assert!(dust.summary().notes.is_empty());
}

#[test]
fn a_placeholder_is_no_account() {
    let trace = read("from,to,amount\na,b,1\na,-,2\nn/a,b,3\n?,\u{2014},4\n");
    assert_eq!(transfers(&trace), ["a>b 1"]);
    assert_eq!(trace.summary().skipped, 3);
}

#[test]
fn token_ids_without_values_need_unit_amounts() {
    for text in [
        "erc20,from_address,to_address,token_id_binary,token_id_string\n0xc,a,b,0x09,9\n",
        "contract_address,evt_tx_hash,from,to,tokenId\n0xc,0x1,a,b,9\n",
        "FromAddress,ToAddress,TokensTransferred\na,b,\n",
        r#"{"from":"a","to":"b","tokenId":9}"#,
    ] {
        assert_refused(text, "--unit-amounts");
        assert_eq!(transfers(&unit_amounts(text)), ["a>b 1"]);
    }
}
