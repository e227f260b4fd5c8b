use crate::{assert_refused, read, table, transfers};

const TWO_TO_256: &str =
    "115792089237316195423570985008687907853269984665640564039457584007913129639936";

#[test]
fn every_spelling_gives_the_exact_value() {
    for (spelling, value) in [
        ("007", "7"),
        ("+12.0", "12"),
        (".5", "0.5"),
        ("-0.0", "0"),
        ("0e999", "0"),
        ("1.5E+18", "1500000000000000000"),
        ("25e-20", "0.00000000000000000025"),
        ("1,234E+3", "1234"),
        ("0,123", "0.123"),
        ("1234,567", "1234.567"),
        ("1.234", "1.234"),
        ("1,234,567", "1234567"),
        ("1.234.567,5", "1234567.5"),
        ("1\u{a0}234,5", "1234.5"),
        ("1'234.5", "1234.5"),
        ("0xDE0B6B3A7640000", "1000000000000000000"),
        ("0.5 ETH", "0.5"),
        ("18446744073709551617", "18446744073709551617"),
        (TWO_TO_256, TWO_TO_256),
    ] {
        assert_eq!(
            read(table(',', &[spelling])).summary().total_value,
            value,
            "{spelling}"
        );
    }
}

#[test]
fn bad_amounts_are_named_with_their_line() {
    let too_large = TWO_TO_256.replace("936", "937");
    let address = format!("0x{}", "ab".repeat(20));
    for (cause, amounts) in [
        ("is negative", &["-1", "−1", "1-", "(1)"][..]),
        ("gives no value", &["", "NaN", "NULL"]),
        (
            "is not a number",
            &[
                "inf",
                "#DIV/0!",
                "ca. 5",
                "$5",
                "1,23,4",
                "1 2",
                "1e",
                "1_0",
                "0x",
                ".",
                "1,234 567",
                &address,
            ],
        ),
        ("is above 2^256", &[&too_large, "1e78", "1e2147483647"]),
        (
            "has more than 78 decimal places",
            &["1e-79", "1e-2147483648"],
        ),
    ] {
        for amount in amounts {
            let expected = format!("t.csv, line 3: amount \"{amount}\" {cause}; ");
            assert_refused(table(',', &["1", amount]), &expected);
        }
    }
}

#[test]
fn a_doubtful_mark_is_settled_by_another_row_or_refused() {
    for (separator, amounts, total) in [
        (';', ["1,234", "0,5"], "1.734"),
        (';', ["1,200", "0.5"], "1200.5"),
        (';', ["1.000", "0,5"], "1000.5"),
        (';', ["1.234", "1.2340"], "2.468"),
        (',', ["1,234", "1.234"], "1235.234"),
        ('\t', ["1.234", "2"], "3.234"),
        ('\t', ["1.234", "2,5"], "1236.5"),
    ] {
        assert_eq!(
            read(table(separator, &amounts)).summary().total_value,
            total,
            "{amounts:?}"
        );
    }
    for (separator, amount) in [
        (';', "1,234"),
        (';', "1.234"),
        (',', "1,234"),
        ('\t', "1,234"),
    ] {
        let expected = format!("line 3: amount \"{amount}\" is ambiguous");
        assert_refused(table(separator, &["7", amount]), &expected);
    }
}

#[test]
fn amounts_must_agree_on_mark_and_unit() {
    assert_refused(
        table(';', &["1.5", "2,5"]),
        "line 3: amount \"2,5\" has another decimal mark than \"1.5\" on line 2",
    );
    assert_refused(table(',', &["1.234", "2,5"]), "another decimal mark");
    assert_refused(
        table(',', &["1 ETH", "0", "1 wei"]),
        "line 4: amount \"1 wei\" has another unit",
    );
    assert_refused(table(',', &["1", "5 k"]), "another unit");
}

#[test]
fn one_power_of_ten_scales_as_far_as_needed_and_as_fits() {
    for (values, exponent, amounts, rounded_to_zero) in [
        (["3", "0", "40"], 0, [3u64, 0, 40], 0),
        (["1.50", "0.25", "2.000"], 2, [150, 25, 200], 0),
        (
            ["999999999999999", "1", "0"],
            0,
            [999_999_999_999_999, 1, 0],
            0,
        ),
        (["1e15", "1", "0"], -1, [100_000_000_000_000, 0, 0], 1),
        (
            ["2e20", "1999999", "999999"],
            -6,
            [200_000_000_000_000, 1, 0],
            1,
        ),
        (
            ["20", "1e-18", "0.1"],
            13,
            [200_000_000_000_000, 0, 1_000_000_000_000],
            1,
        ),
        (
            [TWO_TO_256, TWO_TO_256, "1e-78"],
            -63,
            [115_792_089_237_316, 115_792_089_237_316, 0],
            1,
        ),
    ] {
        let trace = read(table(',', &values));
        let scaling = &trace.summary().scaling;
        assert_eq!(
            transfers(&trace),
            amounts.map(|amount| format!("a>b {amount}"))
        );
        assert_eq!(
            (scaling.exponent, scaling.rounded_to_zero),
            (exponent, rounded_to_zero)
        );
    }
}
