//! Each export's layout, with three rows: a transfer from A to B, a row without a
//! recipient, and nothing from B to A.

use crate::{assert_refused, read, transfers};

const A: &str = "0x00000000000000000000000000000000000000Aa";
const B: &str = "0x00000000000000000000000000000000000000bB";
const WEI: &str = "25000000000000000001";

#[track_caller]
fn check(text: &str, format: &str, total: &str) {
    let trace = read(text.replace("@A", A).replace("@B", B).replace("@W", WEI));
    let summary = trace.summary();
    assert_eq!((&*summary.format, &*summary.total_value), (format, total));
    assert_eq!(
        (
            summary.rows,
            summary.replayed,
            summary.skip_reasons.no_recipient
        ),
        (3, 2, 1)
    );
    let (a, b, amount) = (
        A.to_lowercase(),
        B.to_lowercase(),
        summary.scaling.scaled_total,
    );
    assert_eq!(
        transfers(&trace),
        [format!("{a}>{b} {amount}"), format!("{b}>{a} 0")]
    );
}

#[test]
fn ethereum_etl_csv() {
    check(
        "hash,nonce,block_number,from_address,to_address,value,gas,input\n\
         0x1,0,7,@A,@B,@W,21000,0x\n0x2,1,7,@A,,9,50000,0x6080\n0x3,0,7,@B,@A,0,21000,0x\n",
        "ethereum-etl or BigQuery transactions, comma-separated",
        WEI,
    );
    check(
        "token_address,from_address,to_address,value,transaction_hash,log_index,block_number\n\
         0xc,@A,@B,@W,0x1,0,7\n0xc,@A,,9,0x2,1,7\n0xc,@B,@A,0,0x3,2,7\n",
        "ethereum-etl or BigQuery token transfers, comma-separated",
        WEI,
    );
}

#[test]
fn ethereum_etl_json_keeps_every_digit() {
    check(
        r#"{"type": "transaction", "hash": "0x1", "from_address": "@A", "to_address": "@B", "value": @W, "access_list": [{"to": "}\""}]}
{"type": "transaction", "hash": "0x2", "from_address": "@A", "to_address": null, "value": 9}
{"type": "token_transfer", "token_address": "0xc", "from_address": "@B", "to_address": "@A", "value": 0, "transaction_hash": "0x3"}"#,
        "ethereum-etl or BigQuery transactions and ethereum-etl or BigQuery token transfers, JSON Lines",
        WEI,
    );
}

#[test]
fn bigquery_json_has_numbers_as_strings_and_no_null_keys() {
    check(
        r#"[{
  "hash": "0x1", "from_address": "@A", "to_address": "@B", "value": "@W"
}, {"hash": "0x2", "from_address": "@A", "value": "9"},
{"value": "0E-9", "to_address": "@A", "from_address": "@B", "hash": "0x3"}]"#,
        "ethereum-etl or BigQuery transactions, JSON array",
        WEI,
    );
}

#[test]
fn etherscan_address_export() {
    let text = r#""Txhash","Blockno","UnixTimestamp","From","To","ContractAddress","Value_IN(ETH)","Value_OUT(ETH)","CurrentValue @ $3/Eth","Status"
"0x1","7","1","@A","@B","","0","25","75","",""
"0x2","7","1","@A","","0xc","0","9","27","",""
"0x3","7","1","@B","@A","","0","0","0","",""
"#;
    let format = "Etherscan transactions, comma-separated";
    check(text, format, "25");
    check(&text.replace(r#""0","25""#, r#""25","0""#), format, "25");
    check(&text.replace(r#""0","25""#, r#""25","25""#), format, "25");
    assert_refused(
        text.replace(r#""0","25""#, r#""1","25""#),
        "line 2: the row has two amounts",
    );
}

#[test]
fn etherscan_internal_token_and_page_exports() {
    check(
        "Txhash,UnixTimestamp,ParentTxFrom,ParentTxTo,ParentTxETH_Value,From,TxTo,Value_IN(ETH),Value_OUT(ETH)\n\
         0x1,1,0xc,0xd,4,@A,@B,25,0\n0x2,1,0xc,0xd,4,@A,,9,0\n0x3,1,0xc,0xd,4,@B,@A,0,0\n",
        "Etherscan transactions, comma-separated",
        "25",
    );
    check(
        "Transaction Hash,UnixTimestamp,From,To,TokenValue,USDValueDayOfTx,TokenSymbol\n\
         0x1,1,@A,@B,\"2,500\",$1,T\n0x2,1,@A,,9,$1,T\n0x3,1,@B,@A,0,N/A,T\n",
        "Etherscan token transfers, comma-separated",
        "2500",
    );
    check(
        "Transaction Hash,From,From_Nametag,To,To_Nametag,Amount,Value (USD)\n\
         0x1,@A,x,@B,y,2.5 ETH,$7\n0x2,@A,x,,,9 ETH,$27\n0x3,@B,y,@A,x,0 ETH,$0\n",
        "Etherscan transactions, comma-separated",
        "2.5",
    );
}

#[test]
fn xblock_with_either_header_or_none() {
    let rows = "7,1,0x1,@A,@B,None,0,0,@W,21000,1,21000,0x,None,None,None,None,None\n\
                7,1,0x2,@A,None,0xc,0,0,9,21000,1,21000,0x,None,None,None,None,None\n\
                7,1,0x3,@B,@A,None,0,1,0,21000,1,21000,0x,None,None,None,None,None\n";
    let xblock = "blockNumber,timestamp,transactionHash,from,to,toCreate,fromIsContract,toIsContract,\
                  value,gasLimit,gasPrice,gasUsed,callingFunction,isError,eip2718type,baseFeePerGas,\
                  maxFeePerGas,maxPriorityFeePerGas\n";
    let format = "XBlock or BlockEmulator transactions, comma-separated";
    check(&format!("{xblock}{rows}"), format, WEI);
    check(
        &format!(",,,sender,recipient,,0,0,amount,,,,,,,,,\n{rows}"),
        format,
        WEI,
    );
    check(rows, &format!("{format}, without a header"), WEI);

    check(
        &rows.replace(",0,0,", ",0.0,0e0,"),
        &format!("{format}, without a header"),
        WEI,
    );

    let rows = rows.replace("@A", A).replace("@B", B).replace("@W", WEI);
    assert_refused(
        rows.replacen(WEI, "", 1),
        "line 1: amount \"\" gives no value",
    );
    assert_refused(&rows[10..], "line 1: \"0000");
    assert_refused(rows.replacen(WEI, "#REF!", 1), "line 1: amount \"#REF!\"");
}
