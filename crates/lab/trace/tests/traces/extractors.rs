//! The exports of cryo, Dune and Blockscout, and their spellings of null.

use crate::{assert_refused, read, transfers};

/// Reads one row, whose cells are `-` unless `cells` gives them, as a transfer of 25 from a to b.
#[track_caller]
fn check(format: &str, header: &str, cells: &[(&str, &str)]) {
    let cell = |name| cells.iter().find(|it| it.0 == name).map_or("-", |it| it.1);
    let row: Vec<&str> = header.split(',').map(cell).collect();
    let trace = read(format!("{header}\n{}\n", row.join(",")));
    assert_eq!(transfers(&trace), ["a>b 25"]);
    assert_eq!(trace.summary().format, format!("{format}, comma-separated"));
}

#[test]
fn saved_samples() {
    for (text, skipped) in [
        (include_str!("../forms/cryo.csv"), 0),
        (include_str!("../forms/dune-tokens.csv"), 0),
        (include_str!("../forms/go-nulls.csv"), 1),
        (include_str!("../forms/trailing-field.csv"), 0),
    ] {
        for text in [text, &text.replace('"', "")] {
            let trace = read(text);
            let summary = trace.summary();
            assert_eq!((summary.replayed, summary.skipped), (2, skipped));
            assert_eq!(summary.total_value, "30");
            let names: Vec<_> = trace.accounts().iter().map(|it| &it.name[..4]).collect();
            assert_eq!(names, ["0xa1", "0xb2"]);
        }
    }
}

#[test]
fn cryo() {
    let word = format!("0x{:064x}", 25);
    let cells = |value| [("from_address", "a"), ("to_address", "b"), value];
    let start = "block_number,transaction_hash,from_address,to_address";
    for (values, value) in [
        (
            "value_binary,value_string,value_f64",
            ("value_string", "25"),
        ),
        ("value_f64,value_binary", ("value_binary", &word)),
        ("value_f32,value_f64", ("value_f64", "25.0")),
    ] {
        let header = format!("{start},{values},chain_id");
        check("cryo transactions", &header, &cells(value));
        check(
            "cryo token transfers",
            &format!("erc20,{header}"),
            &cells(value),
        );
    }
    check(
        "cryo traces",
        "action_from,action_to,action_value,action_gas,action_input,action_type,result_address",
        &[
            ("action_from", "a"),
            ("action_to", "b"),
            ("action_value", "25"),
        ],
    );
    let padded_address = format!("0x{:0>64}", "ab".repeat(20));
    assert_refused(
        format!("from,to,value\na,b,{padded_address}"),
        "not a number",
    );
}

#[test]
fn dune() {
    let cells = |value| [("from", "a"), ("to", "b"), (value, "25")];
    check(
        "Dune transactions",
        "block_time,block_number,value,gas_limit,nonce,index,success,from,to,data,hash,type",
        &cells("value"),
    );
    check(
        "Dune token transfers",
        "block_time,tx_hash,token_standard,tx_from,tx_to,from,to,contract_address,symbol,\
         amount_raw,amount,price_usd,amount_usd",
        &cells("amount_raw"),
    );
    check(
        "Dune token transfers",
        "contract_address,evt_tx_hash,evt_tx_from,evt_tx_to,evt_index,from,to,value",
        &cells("value"),
    );
    check(
        "Dune token transfers",
        "from,to,amount_raw,amount",
        &cells("amount"),
    );
}

#[test]
fn blockscout() {
    let cells = |value| [("FromAddress", "a"), ("ToAddress", "b"), (value, "25")];
    let start = "TxHash,BlockNumber,UnixTimestamp,FromAddress,ToAddress";
    for rest in [
        "ContractAddress,Type,Value,Fee,Status,ErrCode,CurrentPrice,MethodName",
        "ContractAddress,Type,CallType,Gas,GasUsed,Value,Input,Output,ErrCode,Fee",
    ] {
        check(
            "Blockscout transactions",
            &format!("{start},{rest}"),
            &cells("Value"),
        );
    }
    check(
        "Blockscout token transfers",
        &format!("{start},TokenContractAddress,TokenSymbol,TokensTransferred,TransactionFee"),
        &cells("TokensTransferred"),
    );
    let filtered = "TxHash,UtcTimestamp,FromAddress,ToAddress,Value,TokenValue,TokenID\n\
                    0x1,1,a,b,7,,\n0x2,1,b,a,,9,\n";
    assert_eq!(transfers(&read(filtered)), ["a>b 7", "b>a 9"]);
}

#[test]
fn spellings_of_null() {
    for null in [
        "<nil>",
        "nil",
        "NA",
        "<NA>",
        "<null>",
        "(null)",
        "[NULL]",
        "undefined",
    ] {
        let trace = read(format!("from,to,value\na,{null},1\na,Nil,2\n"));
        assert_eq!(transfers(&trace), ["a>Nil 2"]);
    }
}

#[test]
fn a_trailing_field_is_doubted_only_if_it_could_hide_a_comma() {
    for row in ["\"1\",234,", "1,\"234\",", "1,2024-03-01,"] {
        let trace = read(format!("from,to,amount,memo\na,b,{row}\n"));
        assert_eq!(transfers(&trace), ["a>b 1"]);
    }
    let split = "from,to,Value_IN,Value_OUT\na,b,";
    assert_eq!(transfers(&read(format!("{split}7,0,\n"))), ["a>b 7"]);
    assert_refused(format!("{split}7,000,\n"), "may be one amount or two");
}
