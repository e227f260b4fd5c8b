use std::fs;

use proxima_ledger::{ChainId, Mode};
use proxima_loadgen::{
    Coordinate, Detail, LoadReport, Measurement, NetworkSetup, Plan, Rate, Run, books::Books,
    tracker::Tally, workload::Workload,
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
    (books.exact, books.batches) = (true, 100);
    Run::new(mode, tally, books)
}

fn measured(plan: &Plan, mut runs: Vec<Run>) -> Measurement {
    if let Rate::PerSecond(rate) = plan.rate {
        for run in &mut runs {
            run.offered_per_second = Some(rate);
        }
    }
    let workload = Workload::new(plan, 2).unwrap();
    Measurement::new(
        &workload,
        ChainId([7; 32]),
        NetworkSetup::new(vec![4, 4]),
        runs,
    )
}

pub fn measured_at(rate: Rate, runs: Vec<Run>) -> Measurement {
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
            position: value.parse().ok().map(|number| (number, "count")),
        });
        point
    };
    LoadReport::new(Vec::new(), points.map(point).into())
}

pub fn rivals(receipt: (f64, f64), digest: (f64, f64)) -> Vec<Run> {
    vec![
        run(Mode::Receipt, receipt.0, receipt.1, 1_000, 500),
        run(Mode::Digest, digest.0, digest.1, 1_120, 100),
    ]
}

pub const PACED: Rate = Rate::PerSecond(1_000.0);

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
    assert!(!report.ok() && report.to_text(Detail::Full).ends_with("Audit    FAILED"));
}

#[test]
fn an_audits_gaps_and_faults_stand_beside_passed_in_every_form() {
    let mut point = measured_at(Rate::Max, vec![run(Mode::Digest, 4.0, 50.0, 100, 10)]);
    point.audit = Some(json!({"ok": true, "gaps": ["a hole"], "faults": ["a flaw"]}));
    let report = report_of(point);
    let verdict = "passed, with gaps (a hole), but nodes report faults (a flaw)";
    assert!(report.to_text(Detail::Full).ends_with(verdict));
    assert!(report.to_html().contains(verdict));
    assert!(report.to_csv().contains(",a hole,"));
}

#[test]
fn the_table_fits_80_columns_and_shows_trouble() {
    let mut runs = Mode::ALL.map(|mode| run(mode, 5.0, 1_234.0, u64::from(u32::MAX), 1));
    runs[1].tally.counts.never_accepted = 12;
    for run in &mut runs[1..] {
        run.books.inexact_reasons = vec!["validator 0-1 restarted".to_owned()];
    }
    let table = report_at(Rate::Max, runs.into()).to_text(Detail::Full);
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
    let charts = fs::read_dir(page.with_file_name("report-charts")).unwrap();
    let charts = Vec::from_iter(charts.map(|it| fs::read_to_string(it.unwrap().path()).unwrap()));
    assert_eq!([html.matches("<svg").count(), charts.len()], [3, 3]);
    assert!(charts.iter().all(|chart| html.contains(chart)));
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
    assert!(!report.to_text(Detail::Full).contains('\u{1b}'));
}

#[test]
fn a_folder_that_cannot_be_written_is_named() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let error = report_at(PACED, Vec::new()).write(file.path()).unwrap_err();
    assert!(error.to_string().contains(file.path().to_str().unwrap()));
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

#[test]
fn an_earlier_report_moves_aside_with_its_series_and_a_users_file_of_such_a_name_stays() {
    let (folder, report) = (
        tempfile::tempdir().unwrap(),
        report_at(PACED, rivals((5.0, 1.0), (5.0, 1.0))),
    );
    fs::write(folder.path().join("transfers.csv"), "from,to,amount\n").unwrap();
    for _ in 0..2 {
        report.write(folder.path()).unwrap();
    }
    let is_there = |name: &str| folder.path().join(name).exists();
    assert!(
        [
            "earlier-1/timeline.csv",
            "earlier-1/report-charts/bytes.svg",
            "transfers.csv"
        ]
        .into_iter()
        .all(is_there)
    );
}

#[test]
fn a_sweep_draws_no_constant() {
    let point = |value, p50| (value, rivals((5.0, p50), (5.0, p50)));
    let page = sweep_of("shards", [point("2", 100.0), point("4", 150.0)]).to_html();
    assert!(page.contains("latency_p50_ms.svg") && !page.contains("bytes_per_transfer.svg"));
    assert!(!page.contains("latency_against_throughput"));
    let of_rates = sweep_of("rate", [point("500", 100.0), point("1000", 150.0)]).to_html();
    assert!(of_rates.contains("latency_against_throughput.svg"));
}
