use std::fs;

use proxima_ledger::{ChainId, Mode};
use proxima_loadgen::{
    Coordinate, LoadReport, Measurement, Plan, Rate, Run, books::Books, tracker::Tally,
    workload::Workload,
};
use serde_json::{Value, json};

use crate::{plan_of, plan_of_trace};

/// 5,000 cross-shard transfers that all settled.
pub fn run(mode: Mode, seconds: f64, p50: f64, bytes: u64, bytes_after_finality: u64) -> Run {
    let (mut tally, mut books) = (Tally::default(), Books::default());
    let counts = &mut tally.counts;
    (counts.submitted, counts.settled, counts.cross_shard) = (5_000, 5_000, 5_000);
    (tally.seconds, tally.settled_per_second) = (seconds, 5_000.0 / seconds);
    (tally.latency_ms.p50, tally.latency_ms.percentiles) = (p50, vec![p50; 101]);
    (books.wire.bytes, books.wire.bytes_after_finality) = (bytes, bytes_after_finality);
    books.exact = true;
    Run::new(mode, tally, books)
}

fn measured(plan: &Plan, mut runs: Vec<Run>) -> Measurement {
    if let Rate::PerSecond(rate) = plan.rate {
        for run in &mut runs {
            run.offered_per_second = Some(rate);
        }
    }
    let workload = Workload::new(plan, 2).unwrap();
    Measurement::new(&workload, ChainId([7; 32]), vec![4, 4], runs)
}

fn measured_at(rate: Rate, runs: Vec<Run>) -> Measurement {
    let plan = plan_of(5_000, |_| ());
    measured(&Plan { rate, ..plan }, runs)
}

pub fn report_of(point: Measurement) -> LoadReport {
    LoadReport::new(Vec::new(), vec![point])
}

pub fn report_at(rate: Rate, runs: Vec<Run>) -> LoadReport {
    report_of(measured_at(rate, runs))
}

/// A sweep of paced runs.
pub fn sweep_of<const N: usize>(setting: &str, points: [(&str, Vec<Run>); N]) -> LoadReport {
    let point = |(value, runs): (&str, _)| {
        let mut point = measured_at(PACED, runs);
        point.at.push(Coordinate {
            setting: setting.to_owned(),
            value: value.to_owned(),
            position: None,
        });
        point
    };
    LoadReport::new(Vec::new(), points.map(point).into())
}

fn rivals(receipt: (f64, f64), digest: (f64, f64)) -> Vec<Run> {
    vec![
        run(Mode::Receipt, receipt.0, receipt.1, 1_000, 500),
        run(Mode::Digest, digest.0, digest.1, 1_120, 100),
    ]
}

pub const PACED: Rate = Rate::PerSecond(1_000.0);

#[test]
fn the_verdict_gives_losses_beside_wins_and_ignores_a_limited_rate() {
    assert_eq!(
        report_at(PACED, rivals((5.9, 100.0), (5.1, 110.0))).verdict(),
        "Against receipt, digest wins on bytes after finality (-80%), loses on total wire bytes \
         (+12%), and shows no clear difference in median latency; throughput was capped by the \
         offered rate."
    );
}

#[test]
fn the_verdict_compares_speed_only_where_the_runs_can_show_it() {
    let verdict = |rate, receipt, digest| report_at(rate, rivals(receipt, digest)).verdict();
    let slower = verdict(Rate::Max, (3.0, 900.0), (6.0, 100.0));
    assert!(slower.contains("loses on throughput (-50%)") && !slower.contains("median"));
    assert!(verdict(Rate::Max, (3.0, 1.0), (2.7, 1.0)).contains("difference in throughput"));
    assert!(verdict(PACED, (20.0, 99.0), (10.0, 99.0)).contains("wins on throughput (2.0 times)"));
    assert!(verdict(PACED, (5.0, 12.0), (5.0, 6.0)).contains("difference in median latency"));
    assert!(verdict(PACED, (5.0, 40.0), (5.0, 60.0)).contains("loses on median latency (+50%)"));
    let short = verdict(Rate::Burst, (0.9, 900.0), (0.1, 100.0));
    assert!(short.contains("too short") && !short.contains("throughput"));
}

#[test]
fn the_verdict_is_not_misled_by_a_wide_spread_or_one_late_block() {
    let mut runs = rivals((5.0, 100.0), (5.0, 150.0));
    runs[0].tally.latency_ms.percentiles[75..].fill(160.0);
    let overlapping = report_at(PACED, runs).verdict();
    assert!(overlapping.contains("needs --repeat to be compared on median latency"));
    let swamped = rivals((3.0, 2_990.0), (6.0, 5_990.0));
    let swamped = report_at(Rate::PerSecond(1e6), swamped).verdict();
    assert!(swamped.contains("loses on throughput") && !swamped.contains("offered rate"));
}

#[test]
fn the_verdict_claims_nothing_from_inexact_books_or_local_transfers() {
    let mut runs = rivals((5.0, 100.0), (5.0, 100.0));
    runs[0].books.exact = false;
    let inexact = report_at(PACED, runs.clone()).verdict();
    assert!(inexact.contains("inexact") && !inexact.contains("wins"));
    runs.iter_mut()
        .for_each(|run| run.tally.counts.cross_shard = 0);
    assert!(
        report_at(PACED, runs)
            .verdict()
            .starts_with("No transfer crossed")
    );
}

#[test]
fn the_json_has_every_promised_field() {
    let mut point = measured_at(PACED, vec![run(Mode::TwoPhase, 5.0, 1.0, 1, 1)]);
    point.audit = Some(json!({"ok": false}));
    let report = report_of(point);
    let value = json!(report);
    let run_fields = "submitted settled refunded rejected lost cross_shard batches conflicts \
        settled_per_second latency_ms/p50 latency_ms/p99 paper/messages paper/bytes \
        paper/cross_shard_messages wire/frames wire/bytes wire/bytes_after_finality";
    for field in run_fields.split(' ') {
        let found = value.pointer(&format!("/runs/0/{field}"));
        assert!(found.is_some_and(Value::is_number), "{field}");
    }
    assert_eq!(value["runs"][0]["mode"], "2pc");
    assert_eq!(
        value["trace"],
        json!({"rows": 0, "replayed": 0, "skipped": 0})
    );
    assert_eq!(
        (&value["audit"]["ok"], &value["setup"]["seed"]),
        (&json!(false), &json!(1))
    );
    assert!(!report.ok() && report.to_string().ends_with("Audit    FAILED"));
}

#[test]
fn an_audits_gaps_and_faults_stand_beside_passed_in_every_form() {
    let mut point = measured_at(Rate::Max, vec![run(Mode::Digest, 4.0, 50.0, 100, 10)]);
    point.audit = Some(json!({"ok": true, "gaps": ["a hole"], "faults": ["a flaw"]}));
    let report = report_of(point);
    let verdict = "passed, with gaps (a hole), but validators report faults (a flaw)";
    assert!(report.to_string().ends_with(verdict), "{report}");
    assert!(report.to_html().contains(verdict));
    assert!(report.to_csv().trim_end().ends_with(",a hole"));
}

#[test]
fn the_table_fits_80_columns_and_shows_trouble() {
    let mut runs = Mode::ALL.map(|mode| run(mode, 5.0, 1_234.0, u64::from(u32::MAX), 1));
    runs[1].tally.counts.never_accepted = 12;
    for run in &mut runs[1..] {
        run.books.inexact_reasons = vec!["validator 0-1 restarted".to_owned()];
    }
    let table = report_at(Rate::Max, runs.into()).to_string();
    assert!(table.lines().all(|line| line.chars().count() <= 80));
    let words = table.split_whitespace().collect::<Vec<_>>().join(" ");
    for expected in [
        "2pc receipt digest",
        "never accepted 0 12 0",
        "latency p50 1,234 ms",
        "receipt, digest: inexact books, as validator 0-1 restarted.",
        "the moment the window had room",
        "The load failed (receipt: 12 never accepted).",
    ] {
        assert!(words.contains(expected), "{expected} in {table}");
    }
}

#[test]
fn outside_text_stays_text_in_every_form() {
    let name = "=1+1;@x,\"<script>alert(1)</script>\u{1b}[2J\n.csv";
    let plan = plan_of_trace(name, "from,to,amount\na,b,1.5\n");
    let mut runs = rivals((5.0, 1.0), (5.0, 1.0));
    (runs[0].books.wire.bytes_by_purpose).insert("<img src=x>".to_owned(), 9);
    let mut point = measured(&plan, runs);
    point.network.insert("<b>".to_owned(), "<i>".to_owned());
    let report = report_of(point);
    let folder = tempfile::tempdir().unwrap();
    let page = report.write(&folder.path().join("new")).unwrap();
    let read = |extension| fs::read_to_string(page.with_extension(extension)).unwrap();

    let html = read("html");
    assert!(html.contains("&lt;script&gt;") && html.contains("multiplied by 10^1"));
    assert_eq!(html.matches("<svg").count(), 3);
    for markup in [
        "<script", "<img", "<b>", "<i>", "<link", "href", "url(", "\u{1b}",
    ] {
        assert!(!html.contains(markup), "{markup}");
    }
    let csv = read("csv");
    let mut sheet = csv::Reader::from_reader(csv.as_bytes());
    let column = sheet.headers().unwrap().iter().position(|it| it == "trace");
    let rows: Vec<_> = sheet.records().map(Result::unwrap).collect();
    assert_eq!((rows.len(), csv.lines().count()), (2, 3));
    assert!(rows[1][column.unwrap()].starts_with("'=1+1;'@x,\"<script>"));
    let value: Value = serde_json::from_str(&read("json")).unwrap();
    assert_eq!(value["trace"]["source"], name);
    assert!(!report.to_string().contains('\u{1b}'));
}

#[test]
fn a_folder_that_cannot_be_written_is_named() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let error = report_at(PACED, Vec::new()).write(file.path()).unwrap_err();
    assert!(error.to_string().contains(file.path().to_str().unwrap()));
}

#[test]
fn a_sweep_says_where_digests_settle_later_and_does_not_compare_a_point_that_only_queued() {
    let point =
        |value, seconds, digest_p50| (value, rivals((seconds, 200.0), (seconds, digest_p50)));
    let points = [
        point("0ms", 5.1, 210.0),
        point("40ms", 5.1, 400.0),
        point("5s", 30.0, 900.0),
    ];
    assert_eq!(
        sweep_of("link-delay", points).verdict(),
        "The load fell behind its schedule at link-delay 5s, so latency there includes a backlog; lower \
         --rate, or use `compare --simulate`, where every node has a machine of its own. Digest \
         against receipt, by link-delay: wire bytes after finality, fewer at 0ms, 40ms and 5s; \
         wire bytes in total, more at 0ms, 40ms and 5s; throughput, not clearly different at 5s, \
         and not compared at 0ms and 40ms; median latency, not clearly different at 0ms, higher at \
         40ms, and not compared at 5s."
    );
}

#[test]
fn a_point_of_a_sweep_has_the_json_of_a_report_of_that_point_alone() {
    let runs = rivals((5.1, 200.0), (5.1, 400.0));
    let mut alone = json!(report_at(PACED, runs.clone()));
    let sweep = json!(sweep_of("shards", [("2", runs)]));
    let point = &sweep["points"][0];
    alone["run_id"] = point["report"]["run_id"].clone();
    assert_eq!(point["report"], alone);
    assert_eq!(point["values"], json!({"shards": "2"}));
}
