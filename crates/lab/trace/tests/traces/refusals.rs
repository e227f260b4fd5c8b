use std::io::{self, Read};

use proxima_trace::{MAX_NAME_BYTES, Trace};

use crate::{assert_refused, gzip, table, utf16};

#[test]
fn broken_tables() {
    for (text, expected) in [
        ("", "t.csv: it is empty"),
        ("from,to,amount\n", "no rows below the header"),
        ("from,to,amount\na,,1\n", "none of its 1 row(s)"),
        ("a,b,1\n", "line 1: no header names"),
        ("\nfrom,to,TokenId\na,b,1\n", "line 2: no amount is named"),
        (
            "from,to,value,amount\na,b,1,2\n",
            "both \"value\" and \"amount\"",
        ),
        (
            "a,b,1\nfrom,to,amount\nc,d,2\n",
            "line 1: \"a,b,1\" looks like a transfer",
        ),
        (
            "from,to,amount\na,b,1\nto,from,amount\n",
            "line 3: amount \"amount\"",
        ),
        (
            "from,to,amount\r\ra,b\r",
            "line 3: the row starting \"a\" has 2 field(s) where the header has 3",
        ),
        (
            "from,to,amount\na,b,1,234\n",
            "4 field(s) where the header has 3",
        ),
        (
            "from,to,amount,memo\na,b,1,\na,b,1,234,\n",
            "5 field(s) where line 2 has 4",
        ),
        (
            "from,to,amount,memo\na,b,1,234,\n",
            "\"1,234\" may be one amount or two",
        ),
        (
            "from,to,amount,\na,b,1,5\n",
            "\"1,5\" may be one amount or two",
        ),
        (
            "from,to,amount,memo\na,b,1,\"x\nc,d,2,y\n",
            "line 2: a quote opens here and never closes",
        ),
        (
            "from,to,amount,memo\na,b,1,\"x\nc,d,2,y\"\n",
            "line 2: a quote opens here and takes in line 3",
        ),
        ("from,to,amount\n0x12...ab,b,1\n", "is a shortened address"),
        ("from,to,amount\n#N/A,b,1\n", "is a spreadsheet error"),
    ] {
        assert_refused(text, expected);
    }
}

#[test]
fn broken_json() {
    let good = r#"{"from":"a","to":"b","value":1}"#;
    for (bad, expected) in [
        (
            r#"{"from":"a","to":"b","val"#,
            "line 2: the object that starts here is not valid JSON",
        ),
        (
            r#"{"from":"a","to":"b","value":1"#,
            "line 2: the object that starts here",
        ),
        (
            r#"{"from":"a","to":"b"}"#,
            "line 2: amount \"\" gives no value",
        ),
        (
            r#"{"from":"a","to":"b","value":1,"value":2}"#,
            "line 2: both \"value\" and \"value\"",
        ),
        (
            r#"{"from":["a"],"to":"b","value":1}"#,
            "line 2: \"from\" holds",
        ),
        ("a,b,1", "line 2: \"a\" stands where"),
    ] {
        assert_refused(format!("{good}\n{bad}\n{good}\n"), expected);
    }
    assert_refused(
        format!("// March\n{good}"),
        "line 1: \"// March\" stands above what looks like JSON",
    );
    assert_refused(b"{\"from\":\"\x95\\x\"}", "save the file as UTF-8");
    assert_refused(format!("[{good},"), "the JSON array is cut short");
    assert_refused(r#"{"result":[]}"#, "it holds no rows");
}

#[test]
fn files_that_are_not_text_or_not_whole() {
    assert_refused(
        b"PK\x03\x04rest",
        "an Excel workbook or a zip archive; save the sheet as CSV",
    );
    assert_refused(
        b"PAR1rest",
        "a Parquet file; export it as CSV (cryo has --csv)",
    );
    let text = table(',', &["12"; 2000]);
    let packed = gzip(&text);
    for length in 2..packed.len() {
        assert_refused(&packed[..length], "the gzip data is cut short");
    }
    let unmarked = "UTF-16 without a byte-order mark; save or export it as CSV in UTF-8";
    assert_refused(utf16(&text, u16::to_le_bytes), unmarked);
    assert_refused(utf16(&text, u16::to_be_bytes), unmarked);
    let wide = utf16("\u{feff}from,to,amount\na,b,12", u16::to_le_bytes);
    assert_refused(&wide[..wide.len() - 1], "line 2: amount \"1\u{fffd}\"");
}

#[test]
fn bytes_that_do_not_decode_are_refused_where_they_are_used() {
    let mut lone_surrogate = utf16("\u{feff}amount,from,to\n1,a,b", u16::to_le_bytes);
    lone_surrogate.extend([0x00, 0xd8, b'\n', 0]);
    for bytes in [
        // Both names would decode to the same text.
        &b"from,to,amount\nZo\xeb,Zo\xe9,1\n"[..],
        b"\n{\"from\":\"Zo\xeb\",\"to\":\"Zo\xe9\",\"amount\":1}",
        "from,to,amount\nZo\u{fffd},b,1\n".as_bytes(),
        b"from;to;amount\na;b;1\xa0234,5\n",
        b"\nfrom,to,amount \x80\na,b,1\n",
        &lone_surrogate,
    ] {
        assert_refused(bytes, "t.csv, line 2: ");
        assert_refused(bytes, "save the file as UTF-8");
    }
}

#[test]
fn endless_rows_stop_at_the_limit() {
    for start in ["from,to,amount\n", "\n{\"input\":\""] {
        let endless = start.as_bytes().chain(io::repeat(b'a'));
        let message = Trace::from_reader("t", endless).unwrap_err().to_string();
        assert!(
            message.contains("line 2: the row is over the limit of 64 MiB"),
            "{message}"
        );
    }
    let name = "n".repeat(MAX_NAME_BYTES + 1);
    assert_refused(
        format!("from,to,amount\n{name},b,1"),
        "...\" (1025 bytes) is over the limit",
    );
    assert_refused(
        format!("from,to,amount\n{}", ",".repeat(20_000)),
        "16384 columns",
    );
}

#[test]
fn messages_escape_control_characters() {
    assert_refused(
        "from,to,amount\n\"a\x1b[0m\nb\",c,1\n",
        r#"account "a\u{1b}[0m\nb" holds a control character"#,
    );
    let message = Trace::open("no\nsuch file", Default::default())
        .unwrap_err()
        .to_string();
    assert!(
        message.starts_with("no\\nsuch file: cannot be opened"),
        "{message}"
    );
}
