use proxima_ledger::{ShardId, ValidatorIndex};
use proxima_regions::{Geography, Layout, RoundTrips, Site};

const THREE: [&str; 3] = ["us-east-1", "EU-Central-1", "ap-northeast-1"];

fn validator(shard: u16, index: u32) -> Site {
    Site::Validator(ShardId(shard), ValidatorIndex(index))
}

fn table(text: &str) -> Result<RoundTrips, String> {
    let cells = |line: &str| line.split(';').map(str::to_owned).collect();
    RoundTrips::from_rows((1..).zip(text.lines().map(cells))).map_err(|cause| cause.to_string())
}

#[test]
fn a_link_takes_half_the_round_trip_between_its_ends_regions() {
    let placed = |layout, coordinator| {
        Geography::new(&RoundTrips::built_in(), &THREE, layout, coordinator).unwrap()
    };
    let ms = |placed: &Geography, from, to| placed.delay(from, to).as_secs_f64() * 1e3;

    let by_shard = placed(Layout::Shard, None);
    assert_eq!(ms(&by_shard, validator(1, 0), validator(1, 3)), 2.0);
    assert_eq!(ms(&by_shard, validator(2, 1), Site::Coordinator), 75.0);
    assert_eq!(ms(&by_shard, validator(3, 1), Site::Coordinator), 3.0);

    let spread = placed(Layout::Spread, Some("sa-east-1"));
    assert_eq!(ms(&spread, validator(0, 1), validator(0, 2)), 113.5);
    assert_eq!(ms(&spread, validator(1, 0), validator(1, 3)), 2.0);
    assert_eq!(ms(&spread, Site::Coordinator, validator(1, 0)), 102.5);
}

#[test]
fn a_table_may_have_a_title_units_decimal_commas_and_one_triangle() {
    let clean = table("region;a;b\na;0;10.5\nb;10.5;2").unwrap();
    for text in [
        "Round trips\n;a;b\nB;10,5 ms;2\nA;-;10.5",
        "region;a;b\na;0.000;10.500\nb;10.500;2.000",
        "region;a;b\na;;10.5\nb;;2",
        "region;a;b\na;0;10\nb;11;2",
    ] {
        assert_eq!(table(text).as_ref(), Ok(&clean), "{text}");
    }
}

#[test]
fn a_table_that_cannot_be_used_says_where_and_why() {
    for (text, cause) in [
        ("a", "no header"),
        ("region;a;A", "\"A\" is named twice"),
        ("region;a;b\na;1;2\nc;2;1", "line 3: \"c\" is not among"),
        ("region;a;b\na;1;2\na;1;2", "line 3: \"a\" has a row"),
        ("region;a;b\na;1;\nb;;1", "between \"a\" and \"b\""),
        ("region;a;b\na;1;2", "between \"b\" and \"b\""),
        ("region;a\na;-1", "line 2: \"-1\" is not a number"),
        ("region;a\na;NaN", "is not a number"),
        ("region;a\na;1,200", "thousands mark"),
        (
            "region;a;b\na;3;1.200\nb;1.200;4",
            "line 2: \"1.200\" could",
        ),
        ("region;a;b\na;0,5;1.200\nb;1.200;0,5", "thousands mark"),
        ("region;a\na;1;2", "more cells"),
    ] {
        let error = table(text).unwrap_err();
        assert!(error.contains(cause), "{text}: {error}");
    }
}

#[test]
fn zeros_on_one_side_of_the_diagonal_halve_nothing() {
    let triangle = table("region;north;east;south\nnorth;0;60;90\neast;0;0;140\nsouth;0;0;0");
    let full = "region;north;east;south\nnorth;0;60;90\neast;60;0;140\nsouth;90;140;0";
    assert_eq!(triangle.unwrap(), table(full).unwrap());
}
