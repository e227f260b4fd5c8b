use std::{fmt::Write, fs};

use proxima_loadgen::{
    Fraction,
    placement::{Placed, Placement, Placing},
};
use proxima_trace::Trace;
use serde_json::{Value, json};

fn trace_of(rows: impl Iterator<Item = (u64, u64)>) -> Trace {
    let mut text = "from,to,value\n".to_owned();
    rows.for_each(|(from, to)| writeln!(text, "0x{from:040x},0x{to:040x},1").unwrap());
    Trace::from_reader("trace", text.as_bytes()).unwrap()
}

fn placed(trace: &Trace, shards: u16, adjust: impl FnOnce(&mut Placing)) -> Result<Value, String> {
    let mut placing = Placing::default();
    adjust(&mut placing);
    let placed = Placed::new(trace, shards, &placing, 1).map_err(|error| error.to_string())?;
    Ok(json!(placed.summary()))
}

#[test]
fn suffix_reads_the_last_four_bytes_and_no_more() {
    // 2^32 leaves 1 when divided by 3, so a fifth byte would move the recipient.
    let trace = trace_of([(5, (1 << 32) + 2), (0x0100_0000, 1)].into_iter());
    let summary = placed(&trace, 3, |it| it.placement = Placement::Suffix).unwrap();
    assert_eq!(summary["cross_shard_share"], 0.0);
    let loads = [0, 1, 2].map(|shard| &summary["shard_loads"][shard]["transfers"]);
    assert_eq!(loads, [0, 1, 1]);
}

#[test]
fn clpa_gathers_the_groups_that_it_learnt_and_knows_nothing_of_later_ones() {
    // Stars of eight accounts, whose points `suffix` deals out over the shards.
    let stars = |first: u64| {
        (first..first + 40).flat_map(|it| (1..8).map(move |point| (8 * it, 8 * it + point)))
    };
    let share_after = |later| {
        let trace = trace_of(stars(0).chain(stars(later)));
        let summary = placed(&trace, 2, |it| it.placement = Placement::Clpa).unwrap();
        let accounts = summary["shard_loads"][0]["accounts"].as_f64().unwrap();
        assert!(
            (0.3..0.7).contains(&(accounts / trace.accounts().len() as f64)),
            "{summary}"
        );
        summary["cross_shard_share"].as_f64().unwrap()
    };
    assert!(share_after(0) < 0.1);
    assert_eq!(share_after(40), 4.0 / 7.0);
}

#[test]
fn brokers_are_the_busiest_of_the_learnt_rows_alone() {
    let early = (1..=10).map(|other| (other, 100));
    let late = (1..=30).map(|other| (2 * other + 1, 200));
    let summary = placed(&trace_of(early.chain(late)), 2, |it| {
        (it.placement, it.brokers, it.learn) = (Placement::Suffix, 1, Fraction::new(0.25));
    });
    let summary = summary.unwrap();
    assert_eq!(summary["brokers"], json!([format!("0x{:040x}", 100)]));
    assert_eq!(
        [
            &summary["learnt_cross_shard_share"],
            &summary["cross_shard_share"]
        ],
        [0.0, 1.0]
    );
}

#[test]
fn learning_needs_rows_on_both_sides() {
    let trace = trace_of([(1, 2), (2, 3)].into_iter());
    let refusal = |share| {
        placed(&trace, 2, |it| {
            (it.brokers, it.learn) = (1, Fraction::new(share))
        })
    };
    assert!(refusal(0.49).unwrap_err().contains("raise --learn"));
    assert!(refusal(1.0).unwrap_err().contains("lower --learn"));
}

#[test]
fn a_table_places_its_accounts_or_says_why_not() {
    let trace = Trace::from_reader("trace", &b"from,to,value\nann,bo,1\nbo,cy,1\n"[..]).unwrap();
    let file = tempfile::NamedTempFile::new().unwrap();
    let by = |text: &str| {
        fs::write(file.path(), text).unwrap();
        let table = Placement::open(file.path().to_str().unwrap()).map_err(|it| it.to_string())?;
        placed(&trace, 2, |it| it.placement = table)
    };
    for text in [
        "ann,1\nbo,1\ncy,0\n",
        "ann,1.000000e+00\nbo,1E0\ncy,0e+00\n",
        "My placement\n\nshard;note;Account\n1.0;x;ann\n1;;bo\n0;;cy\n1;;bo\n",
        ",address,shard_id\n0,ann,1\n1,bo,1\n2,cy,0\n",
    ] {
        assert_eq!(by(text).unwrap()["shard_loads"][1]["accounts"], 2, "{text}");
    }
    let partial = by("ann,1\nzed,0\n").unwrap();
    let read = json!({"account_column": "column 1", "shard_column": "column 2", "rows": 2, "placed_accounts": 1});
    assert_eq!(partial["placement_file"], read);
    assert!(
        partial["placement_note"]
            .as_str()
            .unwrap()
            .starts_with("2 accounts are not in")
    );
    for (text, cause) in [
        ("ann,2\n", "line 1: there is no shard 2"),
        ("ann,1\nbo,1.5\n", "line 2: \"1.5\" is no shard's number"),
        (
            "ann,1\nann,0\n",
            "line 2: line 1 gave \"ann\" another shard",
        ),
        ("ann,1\nbo,-1\n", "line 2: \"-1\" is no shard's number"),
        ("ann,1\nbo\n", "line 2: \"bo\" is given no shard"),
        ("zed,1\n", "no account of the trace"),
        (
            "who,where\nann,1\n",
            "a header that names the account and shard columns",
        ),
    ] {
        let error = by(text).unwrap_err();
        assert!(error.contains(cause), "{text}: {error}");
    }
}
