//! `--columns`.

use proxima_trace::{ColumnChoice, ReadOptions, Trace};

use crate::{assert_refused, transfers};

fn read_with(columns: &str, text: &str) -> Result<Trace, String> {
    let options = ReadOptions {
        columns: columns.parse()?,
        ..ReadOptions::default()
    };
    Trace::from_reader_with("t.csv", text.as_bytes(), options).map_err(|error| error.to_string())
}

#[test]
fn chosen_columns_come_before_the_usual_ones() {
    for (columns, text) in [
        ("from=src,to=dst,amount=sum", "Title\nsum;dst;src\n5;b;a\n"),
        (" TO = name dest ", "from,to,nameDest,amount\na,x,b,5\n"),
        ("from=to,to=from", "from,to,amount\nb,a,5\n"),
        ("amount=value", "from,to,value,amount\na,b,5,6\n"),
        (
            "amount=Value (USD)",
            "from,to,Value (ETH),Value (USD)\na,b,6,5\n",
        ),
        ("amount=Sum, net", "from,to,\"Sum, net\"\na,b,5\n"),
        ("amount=fee", "from,to,Value_IN,Value_OUT,fee\na,b,6,0,5\n"),
        (
            "amount=amount",
            "from,to,tx_to,amount,amount_raw\na,b,c,5,500\n",
        ),
        ("from=A,to=a", "a,A,amount\nb,a,5\n"),
        ("from=0,to=1,amount=2", "0,1,2\na,b,5\n"),
        ("from=ПЛАТЕЛЬЩИК", "плательщик,to,amount\na,b,5\n"),
        (
            "from=src,to=dst",
            r#"{"src":"a","dst":"b","to":"x","value":5}"#,
        ),
        (
            "from=from.hash,to=to.hash,amount=total.value",
            r#"{"items":[{"from":{"hash":"a"},"to":{"hash":"b"},"total":{"value":"5"}}]}"#,
        ),
    ] {
        let trace = read_with(columns, text).unwrap_or_else(|error| panic!("{columns}: {error}"));
        assert_eq!(transfers(&trace), ["a>b 5"], "{columns}");
    }
    let trace = read_with("from=SRC", "src,to,value\na,b,5\n").unwrap();
    assert_eq!(
        trace.summary().columns.to_string(),
        "sender: src; recipient: to; value: value"
    );
}

#[test]
fn a_wrong_name_is_answered_with_the_right_ones() {
    let listed = r#""src", "dst", "sum"; give --columns"#;
    for text in [
        "Payments, March\nsrc,dst,sum\na,b,5\n",
        r#"{"src":"a","dst":"b","sum":5}"#,
        r#"{"message":"OK","result":[{"src":"a","dst":"b","sum":5}]}"#,
    ] {
        for columns in [
            "from=typo,to=dst,amount=sum",
            "from=src,to=dst,amount=typo",
            "from=typo",
        ] {
            let error = read_with(columns, text).unwrap_err();
            assert!(
                error.contains("there is no \"typo\" among") && error.contains(listed),
                "{error}"
            );
        }
        assert_refused(text, "with --columns from=NAME,to=NAME,amount=NAME");
    }
    let without_header = ",,,0xa,0xb,,0,0,1,,,,,,,,,\n";
    assert!(
        read_with("from=src", without_header)
            .unwrap_err()
            .contains("no header")
    );
}

#[test]
fn a_choice_names_each_column_once() {
    for (text, cause) in [
        ("", "expected from=NAME"),
        ("a,b,c", "expected from=NAME"),
        ("payer=a", "\"payer\" is unknown"),
        ("from=", "from is given no name"),
        ("to=a,to=b", "to is there twice"),
        ("from=a,to=a", "\"a\" is chosen twice"),
    ] {
        let error = text.parse::<ColumnChoice>().unwrap_err();
        assert!(error.contains(cause), "{text}: {error}");
    }
}
