use proxima_ledger::{ShardId, ValidatorIndex};
use proxima_regions::{Geography, Layout, RegionError, RoundTrips, Site};

const THREE: [&str; 3] = ["us-east-1", "EU-Central-1", "ap-northeast-1"];

fn validator(shard: u16, index: u32) -> Site {
    Site::Validator(ShardId(shard), ValidatorIndex(index))
}

fn table(text: &str) -> Result<RoundTrips, RegionError> {
    let cells = |line: &str| line.split(';').map(str::to_owned).collect();
    RoundTrips::from_rows((1..).zip(text.lines().map(cells)))
}

fn in_words(table: &RoundTrips, regions: &[String]) -> String {
    let geography = Geography::new(table, regions, Layout::Shard, None).unwrap();
    geography.round_trips_in_words()
}

/// The round trips between all of a table's regions, or why it is refused.
fn read(text: &str) -> Result<String, String> {
    let read = || table(text).and_then(|table| Ok(in_words(&table, &table.all()?)));
    read().map_err(|cause| cause.to_string())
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
    for text in [
        "Round trips\n;a;b\nB;10,5 ms;2\nA;-;10.5",
        "region;a;b\na;0.000;10.500\nb;10.500;2.000",
        "region;a;b\na;;10.5\nb;;2",
        "region;a;b\na;0;10\nb;11;2",
        "region;a;b\na;0\nb;10.5;2",
        "region;a;b\na;NaN;N/A\nb;1.05e1;2",
        "region (s);a;b\na;0;0.0105\nb;0.0105;0.002",
        "a;b;region\n0;10.5;a\n10.5;2;b\nA footnote;;",
        ";region;a;b;checked\n0;a;0;10.5;yes\n1;b;10.5;2;",
        "rtt_us;a;b\na;0;10 500\nb;10\u{a0}500,0;2000",
        "rtt_us;a;b\na;0;10500\nb;10500;2000",
        "region;a (ns);b [s]\na;0;0.0105\nb;10500000;0.002",
        "region;a;b\na;0;0.0105s\nb;10500 µs;2MS",
        "US region(s);a;b\na;0;10.5\nb;10.5;2\nMedians of 60 seconds;;",
    ] {
        assert_eq!(
            read(text).as_deref(),
            Ok("a to b 10.5 ms; 0 to 2 ms within a region"),
            "{text}"
        );
    }
}

#[test]
fn a_table_that_cannot_be_used_says_where_and_why() {
    for (text, cause) in [
        ("a", "no header"),
        ("region;a;A", "\"A\" is named twice"),
        ("region;a;b\na;1;2\nc;2;1", "line 3: \"c\" has no column"),
        ("region;a;b\na;1;2\na;1;2", "line 3: \"a\" has a row"),
        (
            "region;a;b\na;1;\nb;;1",
            "line 2: \"a\" has no round trip above 0 to \"b\"",
        ),
        ("region;a;b\na;1;2", "\"b\" has no row"),
        ("region;a\na;-1", "line 2: \"-1\" is not a number"),
        ("region;a\na;inf", "is not a number"),
        ("region;a\na;10 5", "\"10 5\" is not a number"),
        ("region;a\na;1,200", "thousands mark"),
        (
            "region;a;b\na;3;1.200\nb;1.200;4",
            "line 2: \"1.200\" could",
        ),
        ("region;a;b\na;0,5;1.200\nb;1.200;0,5", "thousands mark"),
        ("region;a\na;1;2", "3 cells where the header has 2"),
        (
            "region;a;b;c\na;60;90\nb;60;140\nc;90;140",
            "line 2: it has 3 cells where the header has 4",
        ),
        ("region;a;b\na;1;0\nb;0;1", "no round trip above 0"),
        (
            "region;a;b\na;0;60\nb;9999;0",
            "line 2: \"a\" has 60 ms to \"b\", whose row has 9999",
        ),
        (
            "region;a;b\na;0;0.06\nb;0.06;0",
            "longest round trip is 0.06, which may not be in milliseconds",
        ),
        (
            "region;a;b\na;0;40000\nb;40000;0",
            "may not be in milliseconds",
        ),
        (
            "Pings (s)\nregion;a;b\na;0;1.5\nb;1.5;0",
            "line 3: \"1.5\" could be in milliseconds, or in seconds as line 1",
        ),
        (
            "region;a;b\na;0;1.5 s\nb;1.5;0",
            "line 3: \"1.5\" could be in",
        ),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.contains(cause), "{text}: {error}");
    }
}

#[test]
fn zeros_on_one_side_of_the_diagonal_halve_nothing() {
    let triangle = "region;n;e;s\nn;0;60;90\ne;0;0;140\ns;0;0;0";
    let expected = "n to e 60 ms, n to s 90 ms, e to s 140 ms; 0 ms within a region";
    assert_eq!(read(triangle).unwrap(), expected);
}

/// Regions r0, r1 and so on, 10 ms plus their two numbers apart, except at the gaps.
fn with_gaps(size: usize, is_gap: impl Fn(usize, usize) -> bool) -> RoundTrips {
    let mut text = String::from_iter((0..size).map(|to| format!(";r{to}")));
    for from in 0..size {
        text += &format!("\nr{from}");
        for to in 0..size {
            let is_given = from < to && !is_gap(from, to);
            text += &format!(";{}", if is_given { 10 + from + to } else { 0 });
        }
    }
    table(&text).unwrap()
}

#[test]
fn one_region_or_many_are_put_briefly() {
    let table = with_gaps(7, |_, _| false);
    let all = table.all().unwrap();
    assert_eq!(
        in_words(&table, &all),
        "11 to 21 ms between 7 regions; 0 ms within a region"
    );
    assert_eq!(in_words(&table, &all[..1]), "0 ms within r0");
}

#[test]
fn the_largest_complete_set_is_as_large_as_trying_every_set_finds() {
    const SIZE: usize = 9;
    for seed in 0..200 {
        let is_gap = |from: usize, to: usize| (seed * (from + 1) * (to + 3) + from * from) % 23 < 9;
        let is_complete = |set: &u32| {
            let members = || (0..SIZE).filter(|region| set >> region & 1 == 1);
            members().all(|from| members().all(|to| from >= to || !is_gap(from, to)))
        };
        let most = (0..1 << SIZE)
            .filter(is_complete)
            .map(u32::count_ones)
            .max();
        let table = with_gaps(SIZE, is_gap);
        let chosen = table
            .named_in(&table.largest_complete_set().join("+"))
            .unwrap();
        assert_eq!(Some(chosen.len() as u32), most, "{seed}");
    }
}

#[test]
fn a_choice_may_have_names_that_hold_its_own_marks() {
    let table = table(";UTC+1;Asia, East;UTC\nUTC+1;;5;6\nAsia, East;;;7\nUTC;;;").unwrap();
    let chosen = table.named_in("utc+utc+1, Asia, East").unwrap();
    assert_eq!(chosen, ["UTC", "UTC+1", "Asia, East"]);
}
