use proxima_ledger::Mode;
use proxima_loadgen::{Detail, LoadReport};
use serde_json::json;

use crate::report::{PACED, report_at, run};

/// Rounds that differ only in their median latencies.
fn rounds(receipt_ms: [f64; 3], digest_ms: [f64; 3]) -> LoadReport {
    let round = |(receipt_ms, digest_ms)| {
        [(Mode::Receipt, receipt_ms), (Mode::Digest, digest_ms)]
            .map(|(mode, ms)| run(mode, 5.1, ms, 1_000, 500))
    };
    report_at(
        PACED,
        receipt_ms
            .into_iter()
            .zip(digest_ms)
            .flat_map(round)
            .collect(),
    )
}

#[test]
fn an_interval_is_students_and_is_in_every_form() {
    let report = rounds([90.0, 100.0, 110.0], [100.0; 3]);
    // The standard deviation is 10, and t is 4.303 for two degrees of freedom.
    let margin = 4.303 * 10.0 / 3_f64.sqrt();
    let estimate = &json!(report)["intervals"][0]["latency_p50_ms"];
    for (end, expected) in [
        ("low", 100.0 - margin),
        ("mean", 100.0),
        ("high", 100.0 + margin),
    ] {
        assert!(
            (estimate[end].as_f64().unwrap() - expected).abs() < 1e-9,
            "{estimate}"
        );
    }
    let table = report.to_text(Detail::Full);
    assert!(
        table.contains("100 ±25 ms") && table.contains("15,000"),
        "{table}"
    );
    assert!(report.to_html().contains(r#"class="interval""#));
    assert_eq!(report.to_csv().lines().count(), 7);
}

#[test]
fn with_rounds_the_verdict_rests_on_the_intervals() {
    let small_but_steady = rounds([99.0, 100.0, 101.0], [109.0, 110.0, 111.0]).verdict();
    assert!(
        small_but_steady.contains("was 100 ms, against 110 for digest."),
        "{small_but_steady}"
    );
    let large_but_wild = rounds([50.0, 100.0, 150.0], [100.0, 200.0, 300.0]).verdict();
    assert!(
        large_but_wild.contains("200 for digest (no clear difference"),
        "{large_but_wild}"
    );
}

#[test]
fn a_run_that_stalled_is_not_said_to_have_been_capped_by_its_rate() {
    let mut runs = [Mode::Receipt, Mode::Digest].map(|mode| run(mode, 6.0, 400.0, 1_000, 500));
    runs[1].tally.counts.resent = 2_000;
    runs[1].tally.latency_ms.percentiles[50..].fill(4_000.0);
    let verdict = report_at(PACED, runs.into()).verdict();
    assert!(
        verdict.starts_with("Use receipt here: digest fell behind the offered rate."),
        "{verdict}"
    );
}

#[test]
fn a_halted_run_shows_neither_a_rate_nor_a_latency() {
    let mut halted = run(Mode::Digest, 5.0, 123.0, 1_000, 500);
    (halted.tally.counts.lost, halted.tally.counts.gave_up) = (7, true);
    let table = report_at(PACED, vec![halted]).to_text(Detail::Full);
    let words = table.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(
        words.contains("settled a second halted latency p50 halted"),
        "{table}"
    );
}
