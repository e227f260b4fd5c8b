//! Reading `POST /v1/transfers`, and the shapes of what comes back.

use proptest::{prelude::*, test_runner::RngSeed};
use proxima_api::{
    ApiError, ErrorCode, Submission, SubmitResult, Submitted, TransferRequest,
    limits::{MAX_BODY_BYTES, MAX_MESSAGE_CHARS, MAX_TRANSFERS_PER_REQUEST},
    parse_submitted, schema,
};
use proxima_ledger::{AccountKey, Address, ChainId, MAX_AMOUNT, Mode, Transfer, TransferId};
use serde_json::{Value, json, to_value};
use utoipa::PartialSchema;

const CHAIN: ChainId = ChainId([0xab; 32]);

fn sample() -> Submission {
    let key = AccountKey::from_seed([3; 32]);
    let transfer = Transfer {
        from: key.address(),
        to: Address([0xcd; 32]),
        amount: 25,
        nonce: 0,
        mode: Mode::TwoPhase,
        existing_only: false,
    };
    key.sign(transfer, CHAIN).into()
}

fn with(field: &str, value: Value) -> Value {
    let mut body = to_value(sample()).unwrap();
    body[field] = value;
    body
}

fn parse(body: impl ToString) -> Result<Submitted, ApiError> {
    parse_submitted(body.to_string().as_bytes(), CHAIN)
}

#[test]
fn every_way_of_writing_a_transfer_reads_the_same() {
    let bodies = [
        with("amount", json!("25")).to_string(),
        with("amount", json!(25)).to_string(),
        with("to", json!(format!("0x{}", "CD".repeat(32)))).to_string(),
        with("mode", json!("2PC")).to_string(),
        with("hint", json!(true)).to_string(),
        with("existing_only", Value::Null).to_string(),
        format!("\u{feff} {:#}\n", with("chain_id", json!(CHAIN))).replace('\n', "\r\n"),
    ];
    for body in bodies {
        assert_eq!(parse(&body), Ok(Submitted::One(sample())), "{body}");
    }
}

#[test]
fn an_error_names_the_field() {
    let cases = [
        ("from", json!("12")),
        ("to", Value::Null),
        ("amount", json!(-1)),
        ("amount", json!(1.5)),
        ("amount", json!(MAX_AMOUNT + 1)),
        ("nonce", json!("18446744073709551616")),
        ("mode", json!("fast")),
        ("signature", json!("zz")),
        ("existing_only", json!("yes")),
        ("hint", json!(0)),
        ("chain_id", json!([])),
        ("existingOnly", json!(true)),
    ];
    for (field, value) in cases {
        let error = parse(with(field, value)).unwrap_err();
        assert_eq!(error.code, ErrorCode::MalformedField);
        assert!(error.message.contains(&format!("`{field}`")), "{error}");
        assert!(!error.message.contains("column"), "{error}");
    }
    let twice = with("nonce", json!(0))
        .to_string()
        .replacen('{', r#"{"amount":"1","#, 1);
    assert_eq!(
        parse(twice).unwrap_err().message,
        "duplicate field `amount`"
    );
}

#[test]
fn a_bad_element_fails_alone() {
    let body = json!([
        sample(),
        [1],
        with("chain_id", json!(ChainId([0; 32]))),
        {},
        sample()
    ]);
    let Ok(Submitted::Many(results)) = parse(format!("\u{feff}{body}")) else {
        panic!("an array")
    };
    let results: Vec<_> = results
        .into_iter()
        .map(|each| each.map_err(|error| error.code))
        .collect();
    let expected = [
        Ok(sample()),
        Err(ErrorCode::MalformedJson),
        Err(ErrorCode::WrongChain),
        Err(ErrorCode::MalformedField),
        Ok(sample()),
    ];
    assert_eq!(results, expected);
}

#[test]
fn a_body_that_is_no_transfer_or_array_is_malformed() {
    for body in [
        &b""[..],
        b"{",
        b"[{},",
        b"7",
        b"null",
        b"{} {}",
        b"\xff\xfe{\0}\0",
        &[b'['; 100_000],
    ] {
        assert_eq!(
            parse_submitted(body, CHAIN).unwrap_err().code,
            ErrorCode::MalformedJson
        );
    }
}

#[test]
fn limits_hold_and_the_largest_array_fits_a_body() {
    let mut widest = sample();
    widest.hint = false;
    widest.signed.transfer = Transfer {
        amount: MAX_AMOUNT,
        nonce: MAX_AMOUNT,
        existing_only: true,
        ..widest.signed.transfer
    };
    let array = |count| serde_json::to_string(&vec![widest; count]).unwrap();
    let full = Submitted::Many(vec![Ok(widest); MAX_TRANSFERS_PER_REQUEST]);
    assert!(parse(array(MAX_TRANSFERS_PER_REQUEST)) == Ok(full));
    for body in [
        array(MAX_TRANSFERS_PER_REQUEST + 1),
        " ".repeat(MAX_BODY_BYTES + 1),
    ] {
        assert_eq!(parse(body).unwrap_err().code, ErrorCode::TooLarge);
    }
    let error = parse(with(&"é".repeat(100_000), json!(1))).unwrap_err();
    assert_eq!(error.message.chars().count(), MAX_MESSAGE_CHARS);
}

#[test]
fn results_and_codes_have_their_documented_json() {
    let id = TransferId([1; 32]);
    let results = [
        SubmitResult::Id(id),
        SubmitResult::Error(ApiError::new(ErrorCode::PoolFull, "full")),
    ];
    let expected =
        json!([{"id": id}, {"error": {"code": "pool_full", "message": "full", "retryable": true}}]);
    assert_eq!(to_value(results).unwrap(), expected);
    for code in ErrorCode::ALL {
        assert_eq!(to_value(code).unwrap(), code.as_str());
    }
}

#[test]
fn schemas_have_the_fields_of_the_json() {
    let keys = |value: &Value| {
        value
            .as_object()
            .unwrap()
            .keys()
            .cloned()
            .collect::<Vec<_>>()
    };
    let genesis = to_value(proxima_testkit::genesis(1, 1)).unwrap();
    let described = to_value(schema::Genesis::schema()).unwrap();
    assert_eq!(keys(&described["properties"]), keys(&genesis));
    assert_eq!(
        keys(
            &described["properties"]["shards"]["items"]["properties"]["validators"]["items"]["properties"]
        ),
        keys(&genesis["shards"][0]["validators"][0])
    );

    let request = to_value(TransferRequest::schema()).unwrap();
    assert_eq!(request["additionalProperties"], false);
    assert_eq!(
        request["required"],
        json!(["from", "to", "amount", "nonce", "mode", "signature"])
    );
    let result = to_value(SubmitResult::schema()).unwrap();
    assert_eq!(
        result["oneOf"][0]["properties"]["id"]["$ref"],
        "#/components/schemas/Hex32"
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_body_is_refused_or_reads_as_what_it_says(position: prop::sample::Index, byte: u8) {
        let mut body = serde_json::to_vec(&[sample()]).unwrap();
        *position.get_mut(&mut body) = byte;
        match parse_submitted(&body, CHAIN) {
            Ok(Submitted::Many(results)) => for read in results.into_iter().flatten() {
                prop_assert_eq!(read.signed.verify(CHAIN).is_ok(), read == sample());
            },
            Ok(Submitted::One(_)) => prop_assert!(false, "one byte cannot remove both brackets"),
            Err(error) => prop_assert_eq!(error.code, ErrorCode::MalformedJson),
        }
    }
}
