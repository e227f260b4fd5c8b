use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use proxima_trace::{MAX_SCALED_TOTAL, Trace};

use crate::{gzip, read, table, utf16};

const SEEDS: [&str; 5] = [
    "from,to,amount,memo\nZoë,0xAB,1.5,\"a\nb\"\nb,c,2e30,\n",
    "title\nfrom;to;Value_IN;Value_OUT\na;b;1.234;0\nb;a;0;2,5\n",
    ",,,0xa,0xb,,0,0,12,,,,,,,,,\n,,,0xb,None,,0,0,1,,,,,,,,,\n",
    "[{\"from\":\"a\",\"to\":\"b\",\"value\":1e-70},\n{\"from\":\"b\",\"to\":\"a\",\"value\":\"9e76\"}]",
    r#"{"page":[1,null],"data":{"rows":[{},{"node":{"from":"a","to":"b","value":1}}]},"message":"OK"}"#,
];

fn fragment() -> impl Strategy<Value = Vec<u8>> {
    let telling = &[
        "", "\"", ",", ";", "\n", "\r", " ", ".", "e", "-", "000", "{", "}", "\\", "\u{feff}", "é",
    ];
    prop_oneof![
        4 => select(telling).prop_map(|text| text.as_bytes().to_vec()),
        1 => prop::collection::vec(any::<u8>(), 1..4),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn damaged_input_gives_a_consistent_trace_or_one_line(
        seed in select(&SEEDS),
        form in 0..6,
        edits in prop::collection::vec((any::<Index>(), 0..3usize, fragment()), 0..5),
    ) {
        let mut bytes = match form {
            0 => gzip(seed),
            1 => utf16(&format!("\u{feff}{seed}"), u16::to_le_bytes),
            _ => seed.as_bytes().to_vec(),
        };
        for (place, removed, inserted) in edits {
            let start = place.index(bytes.len());
            bytes.splice(start..bytes.len().min(start + removed), inserted);
        }
        match Trace::from_reader("t", &bytes[..]) {
            Err(error) => prop_assert!(!error.to_string().contains(char::is_control)),
            Ok(trace) => {
                let summary = trace.summary();
                let amounts: Vec<u64> = trace.transfers().map(|row| row.unwrap().amount).collect();
                let funded: u64 = trace.accounts().iter().map(|account| account.sent).sum();
                let reasons = &summary.skip_reasons;
                prop_assert_eq!(amounts.len() as u64 + reasons.no_sender + reasons.no_recipient, summary.rows);
                prop_assert_eq!(amounts.iter().sum::<u64>(), funded);
                prop_assert!(funded <= MAX_SCALED_TOTAL);
            }
        }
    }

    #[test]
    fn scaling_agrees_with_plain_integers(
        values in prop::collection::vec((any::<u128>(), 4..128u32).prop_map(|(bits, shift)| bits >> shift), 1..8),
    ) {
        let total: u128 = values.iter().sum();
        let mut divisors = (0..).map(|power| 10u128.pow(power));
        let divisor = divisors.find(|it| total / it <= MAX_SCALED_TOTAL.into()).unwrap();
        let texts: Vec<String> = values.iter().map(u128::to_string).collect();
        let trace = read(table(',', &texts.iter().map(String::as_str).collect::<Vec<_>>()));
        prop_assert_eq!(&trace.summary().total_value, &total.to_string());
        let amounts = trace.transfers().map(|row| u128::from(row.unwrap().amount));
        prop_assert!(amounts.eq(values.iter().map(|value| value / divisor)));
    }
}
