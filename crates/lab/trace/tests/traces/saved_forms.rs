//! One small trace, saved in many ways that must all read the same.

use proxima_trace::Trace;

use crate::{gzip, read, transfers, utf16};

const CLEAN: &str = "from,to,amount\nZoë,Ada Li,1.5\nAda Li,0xab,20\n";

#[track_caller]
fn assert_same(bytes: impl AsRef<[u8]>) -> Trace {
    let trace = read(bytes);
    assert_eq!(transfers(&trace), ["Zoë>Ada Li 15", "Ada Li>0xab 200"]);
    assert_eq!((trace.summary().rows, trace.summary().accounts), (2, 3));
    trace
}

#[test]
fn encodings_and_compression() {
    let marked = format!("\u{feff}{CLEAN}");
    let excel = marked.replace(',', "\t").replace('\n', "\r\n");
    let (first, second) = CLEAN.split_at(20);
    for (bytes, encoding) in [
        (marked.clone().into_bytes(), "UTF-8"),
        (utf16(&excel, u16::to_le_bytes), "UTF-16LE"),
        (utf16(&marked, u16::to_be_bytes), "UTF-16BE"),
        ([gzip(first), gzip(second)].concat(), "UTF-8, gzip"),
        (gzip(utf16(&marked, u16::to_le_bytes)), "UTF-16LE, gzip"),
    ] {
        assert_eq!(assert_same(bytes).summary().encoding, encoding);
    }
}

#[test]
fn layouts_and_spellings() {
    for text in [
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().to_owned(),
        CLEAN.replace('\n', "\n\n  \n,,\n"),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace('\n', ",\n").replacen(",\n", "\n", 1),
        CLEAN.replace(',', " , "),
        CLEAN.replace(',', ";").replace('.', ","),
        format!("sep=;\n{}", CLEAN.replace(',', ";")),
        format!("\"Transfers, March\nFrom,2024-03-01\n\n{CLEAN}"),
        format!("[draft]\n{CLEAN}"),
        CLEAN.replace("from,to,amount", "SENDER,To Address,Amount (ETH)"),
        CLEAN.replace("0xab", "0XAB"),
        CLEAN.replace('ë', "e\u{308}"),
        CLEAN.replacen("Ada Li", "\u{200b}Ada\u{a0}Li\u{a0}", 1),
        CLEAN.replace("1.5\n", "1.5\n\u{feff}from,to,amount\n"),
        "memo, amount, to, from\n \"a, \"\"b\"\"\r\n\r\n c\", \"1.5\" , Ada Li, Zoë\n5\" nail,2e1,0xab,Ada Li".to_owned(),
        "\u{feff}{\"from\":\"Zo\\u00eb\",\"to\":\"Ada Li\",\"amount\":1.5}\r\n\r\n{\"To\":\"0xAB\",\"From\":\"Ada Li\",\"amount\":\"20\"}".to_owned(),
    ] {
        assert_same(text);
    }
}

#[test]
fn fields_of_megabytes() {
    let input = "ab".repeat(3 << 20);
    assert_same(format!(
        "from,to,input,amount\nZoë,Ada Li,{input},1.5\nAda Li,0xab,\"{input}\",20\n"
    ));
}

#[test]
fn input_may_arrive_a_byte_at_a_time() {
    struct Trickle<'a>(&'a [u8]);
    impl std::io::Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
            let room = buffer.len().min(1);
            self.0.read(&mut buffer[..room])
        }
    }
    let text = format!("from,to,amount\r\n{}a,b,x\r\n", "😀,b,1\r\n".repeat(1000));
    for bytes in [
        text.clone().into_bytes(),
        utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
        gzip(&text),
    ] {
        let error = Trace::from_reader("pipe", Trickle(&bytes)).unwrap_err();
        assert_eq!(error.line(), Some(1002), "{error}");
    }
}

#[test]
fn bytes_that_do_not_decode_are_harmless_where_they_are_not_used() {
    for text in [
        "M?rz\nfrom,to,amount,to ??\nZoë,Ada Li,1.5,caf?\nAda Li,0xab,20,\"?\"\n",
        r#"{"from":"Zoë","to":"Ada Li","amount":1.5,"m?mo":"?"}{"from":"Ada Li","to":"0xab","amount":20}"#,
    ] {
        let bytes = text.bytes().map(|it| if it == b'?' { 0xe9 } else { it });
        let trace = assert_same(Vec::from_iter(bytes));
        assert_eq!(trace.summary().encoding, "UTF-8");
    }
}

#[test]
fn only_hex_addresses_are_case_folded() {
    let hex = "aB".repeat(20);
    let trace = read(format!("from,to,amount\nAda,ada,1\n{hex},\\x{hex},1\n"));
    assert_eq!(
        (trace.summary().accounts, trace.summary().self_transfers),
        (3, 1)
    );
    assert!(trace.summary().notes[1].contains("\"Ada\" and \"ada\""));
}

#[test]
fn names_that_may_be_slips_are_pointed_out() {
    for (from, to, note) in [
        (
            "bob",
            "bob.",
            "Similar names, such as \"bob\" and \"bob.\", are separate accounts.",
        ),
        (
            "bob",
            "ｂｏｂ",
            "Similar names, such as \"bob\" and \"ｂｏｂ\", are separate accounts.",
        ),
        (
            "\\xA1b\\x00",
            "\\xB2c\\x00",
            "Some accounts look like escaped bytes, and are placed as names rather than as addresses; export them with hex().",
        ),
        (
            "0xab",
            "**0xab**",
            "Accounts that are not hex addresses like the rest: 1, such as \"**0xab**\".",
        ),
    ] {
        assert_eq!(
            read(format!("from,to,amount\n{from},{to},1"))
                .summary()
                .notes,
            [note]
        );
    }
}
