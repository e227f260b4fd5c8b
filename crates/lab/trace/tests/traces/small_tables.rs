//! Tables that are not traces, and finding the accounts that they name.

use std::io::Write;

use proxima_trace::{AccountId, ColumnWords, TraceError, account_name, read_list, read_matrix};
use tempfile::NamedTempFile;

use crate::{gzip, read, utf16};

fn saved(bytes: impl AsRef<[u8]>) -> NamedTempFile {
    let mut file = NamedTempFile::with_suffix("-t.csv").unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    file
}

/// Each row as "line:name|number".
fn list(bytes: impl AsRef<[u8]>) -> Result<Vec<String>, TraceError> {
    let words = |usual, vague| ColumnWords { usual, vague };
    let accounts = words(&["account", "address"], &["name"]);
    let shards = words(&["shard", "partition"], &[]);
    let rows = read_list(saved(bytes), accounts, shards)?.rows.into_iter();
    Ok(rows
        .map(|row| format!("{}:{}|{}", row.line, row.name, row.number))
        .collect())
}

/// Each row as "line:cell|cell".
fn matrix(bytes: impl AsRef<[u8]>) -> Result<Vec<String>, TraceError> {
    let rows = read_matrix(saved(bytes))?.into_iter();
    Ok(rows
        .map(|(line, cells)| format!("{line}:{}", cells.join("|")))
        .collect())
}

#[test]
fn saved_forms_read_the_same() {
    let clean = "account,shard\nZoë,1\n";
    let marked = format!("\u{feff}{clean}");
    for bytes in [
        clean.into(),
        marked.replace('\n', "\r\n").into_bytes(),
        utf16(&marked.replace(',', "\t"), u16::to_le_bytes),
        gzip(clean),
        clean.replace(',', " ; ").into_bytes(),
        clean.replace(',', ",\t").into_bytes(),
        clean.replace('\n', ",,\n").into_bytes(),
        clean.replace('\n', "\t\n").into_bytes(),
        format!("{clean}\u{feff}account,shard\n").into_bytes(),
        "\"account\", \"shard\"\n\" Zoë\",\"1\"\n,\n\n".into(),
        "shard_hash,Shard,account\n0,1,Zoë\n".into(),
        "account,shard_hash,partition\nZoë,0,1\n".into(),
        "account_type,name,address,shard\nuser,Z,Zoë,1\n".into(),
        "Wallet address,new_shard\nZoë,1\n".into(),
        "account,shard,weight\nZoë,1,500\n".into(),
        "account,shard,notes\nZoë,1\n".into(),
        b"account,shard,m\xe9mo\nZo\xc3\xab,1,caf\xe9\n".into(),
    ] {
        assert_eq!(list(bytes).unwrap(), ["2:Zoë|1"]);
    }
}

#[test]
fn a_list_starts_at_its_header_or_else_at_its_first_number() {
    for (text, expected) in [
        ("July, 2025\naccount;shard\na;1,5\n", &["3:a|1,5"][..]),
        ("account,\"long\nnote\",shard\na,x,1\n", &["3:a|1"]),
        ("Accounts, by shard\nshard,account\n1,a\n", &["3:a|1"]),
        ("Shards; draft\na,1\n", &["2:a|1"]),
        ("a;1,5\nb;2\nend\n", &["1:a|1,5", "2:b|2", "3:end|"]),
        ("account7,1,shards differ\n", &["1:account7|1"]),
        ("sep=,\na;b,1\n", &["2:a;b|1"]),
        ("sep=|\na,b|1\n", &["2:a,b|1"]),
        ("\"a\nb\",1\nc,2\n", &["1:a\nb|1", "3:c|2"]),
    ] {
        assert_eq!(list(text).unwrap(), expected, "{text}");
    }
    let rows = list("a;1\n\n".repeat(300)).unwrap();
    assert_eq!((rows.len(), &*rows[299]), (300, "599:a|1"));
}

#[test]
fn a_matrix_starts_at_the_line_that_names_its_rows() {
    let text = b"Delays, in ms\nJuly, 2025\n\nR\xe9gion;a;b\n;;\nB;2,5;1\na;1\n\xa9 us\n";
    assert_eq!(
        matrix(text).unwrap(),
        [
            "1:Delays, in ms",
            "2:July, 2025",
            "4:R\u{fffd}gion|a|b",
            "6:B|2,5|1",
            "7:a|1",
            "8:\u{fffd} us"
        ]
    );
}

#[test]
fn the_figures_of_a_matrix_without_names_do_not_become_its_names() {
    assert!(matrix("2,60\n60,3\n").unwrap().is_empty());
    assert_eq!(matrix("a,b\n2,60\n60,3\n").unwrap()[0], "1:a|b");
}

#[test]
fn errors_name_the_file_and_the_cause() {
    for (bytes, expected) in [
        (&b"a,1\n\"b,2\n"[..], "t.csv, line 2: a quote opens here"),
        (
            b"a,1,\"x\nb,2,y\"\n",
            "line 1: a quote opens here and takes in line 2",
        ),
        (b"PK\x03\x04", "t.csv: this is an Excel workbook"),
        (b"{\"a\": 1}", "t.csv: this is JSON"),
        (b"\n", "t.csv: it is empty"),
        (
            b"Zo\xeb,0\nZo\xe9,1\n",
            "line 1: \"Zo\u{fffd}\" has a character that could not be decoded; save the file as UTF-8",
        ),
        (b"a,x\nb,1\n", "line 1: \"a,x\" is neither a row"),
        (b"a 0\nb,1\n", "line 1: \"a 0\" looks like a row"),
        (
            b"a,0\naccount,shard\nb,1\n",
            "line 1: \"a,0\" looks like a row",
        ),
        (b"a,0\nb;1\n", "line 2: \"b;1\" is one field"),
        (b"a,10,000\n", "line 1: \"10,000\" may be one number"),
        (b"account,shard,note\na,10,000\n", "may be one number"),
        (
            b"account,shard,note\na,10,500\n",
            "line 2: \"10,500\" may be one",
        ),
        (
            b"account,shard,note\na,2,5ms\n",
            "line 2: \"2,5ms\" may be one",
        ),
        (
            b"account,shard,weight,note\na,1,500,3,\n",
            "\"1,500\" may be one",
        ),
        (
            b"account,shard,weight\na,5\n",
            "line 2: the row starting \"a\" has 2 field(s) where the header has 3",
        ),
        (
            b"a,0\nb;1;moved here in May\n",
            "line 2: \"b;1;moved here in May\" is one field",
        ),
        (
            b"account,shard,partition\n",
            "both \"shard\" and \"partition\"",
        ),
        (
            b"address,account,shard\n",
            "both \"address\" and \"account\"",
        ),
        (
            b"account,shard_a,shard_b\n",
            "both \"shard_a\" and \"shard_b\"",
        ),
    ] {
        let message = list(bytes).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
    let message = matrix(b"to,Z\xfcrich\nZ\xfcrich,1\n")
        .unwrap_err()
        .to_string();
    assert!(message.contains("save the file as UTF-8"), "{message}");
    let message = read_matrix("absent.csv").unwrap_err().to_string();
    assert!(message.starts_with("absent.csv: cannot be opened"));
}

#[test]
fn accounts_are_found_under_any_spelling() {
    let trace = read("from,to,amount\nZoë,0xAB,1\n");
    let id = |text| {
        let name = account_name(text)?;
        let found = trace.accounts().iter().find(|account| account.name == name);
        found.map(|account| account.id)
    };
    assert_eq!(id(" Zoe\u{308} "), Some(AccountId(0)));
    assert_eq!(id("\\xaB"), Some(AccountId(1)));
    assert_eq!(id("zoë"), None);
    assert_eq!(
        ["", "NULL", "0x12...ab"].map(account_name),
        [None, None, None]
    );
}
