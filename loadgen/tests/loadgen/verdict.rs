//! The recommendation, and the sentences after it.

use proxima_ledger::Mode;
use proxima_loadgen::{LoadReport, Rate, Run};
use serde_json::{Value, json};

use crate::report::{PACED, measured_at, report_at, report_of, rivals, run, sweep_of};

fn recommended(report: &LoadReport) -> Value {
    let recommendation = &json!(report)["recommendation"];
    assert!(
        report
            .verdict()
            .starts_with(recommendation["because"].as_str().unwrap())
    );
    recommendation["mode"].clone()
}

fn all_three(medians_ms: [f64; 3]) -> Vec<Run> {
    let mut runs = rivals((5.1, medians_ms[1]), (5.1, medians_ms[2]));
    runs.insert(0, run(Mode::TwoPhase, 5.1, medians_ms[0], 2_000, 900));
    runs
}

#[test]
fn bytes_never_decide_and_the_simpler_of_two_level_modes_is_chosen() {
    let report = report_at(PACED, all_three([250.0, 110.0, 100.0]));
    assert_eq!(recommended(&report), "receipt");
    let verdict = report.verdict();
    let reason = "Use receipt here: its median latency was 110 ms, against 100 for digest (no clear \
                  difference, so the simpler mode wins) and 250 for 2pc.";
    assert!(verdict.starts_with(reason), "{verdict}");
    let bytes =
        "Against receipt, digest moved 80% fewer bytes after finality, and 12% more in total.";
    assert!(verdict.ends_with(bytes), "{verdict}");
}

#[test]
fn speed_decides_only_where_the_runs_can_show_it() {
    let choice = |rate, receipt, digest| recommended(&report_at(rate, rivals(receipt, digest)));
    assert_eq!(choice(PACED, (5.0, 60.0), (5.0, 40.0)), "digest");
    assert_eq!(
        choice(PACED, (5.0, 12.0), (5.0, 6.0)),
        "receipt",
        "within two ticks"
    );
    assert_eq!(
        choice(Rate::Max, (3.0, 900.0), (6.0, 100.0)),
        "receipt",
        "latency is queueing"
    );
    assert_eq!(choice(Rate::Max, (6.0, 100.0), (3.0, 900.0)), "digest");
    assert_eq!(
        choice(PACED, (20.0, 99.0), (10.0, 999.0)),
        "digest",
        "both fell behind"
    );
    assert_eq!(choice(Rate::Burst, (0.9, 900.0), (0.1, 100.0)), Value::Null);
}

#[test]
fn nothing_is_recommended_from_a_busy_machine_a_failed_audit_or_local_transfers() {
    let cause = |spoil: fn(&mut Run), audit| {
        let mut point = measured_at(PACED, all_three([250.0, 100.0, 50.0]));
        point.runs.iter_mut().for_each(spoil);
        point.audit = Some(json!({"ok": audit}));
        let report = report_of(point);
        assert_eq!(recommended(&report), Value::Null);
        report.verdict()
    };
    let busy = cause(|run| run.machine_busy = Some(0.93), true);
    assert!(
        busy.contains("This machine was the limit in 2pc, receipt and digest (up to 93% busy)")
    );
    assert!(cause(|_| (), false).contains("the audit failed"));
    assert!(cause(|run| run.tally.counts.cross_shard = 0, true).contains("no transfer crossed"));
}

#[test]
fn a_mode_that_collapses_is_named_and_the_others_are_still_compared() {
    let mut runs = all_three([9_000.0, 100.0, 50.0]);
    runs[0].tally.seconds = 30.0;
    let verdict = report_at(PACED, runs).verdict();
    let reason = "Use digest here: its median latency was 50 ms, against 100 for receipt, and 2pc fell \
                  behind the offered rate.";
    assert!(verdict.starts_with(reason), "{verdict}");
}

#[test]
fn the_crossover_follows_from_the_bytes_that_a_batch_saves() {
    let mut runs = rivals((5.0, 100.0), (5.0, 100.0));
    (
        runs[0].books.wire.bytes_after_finality,
        runs[1].books.wire.bytes_after_finality,
    ) = (2_600_000, 100_000);
    // Each of 100 batches saves 5,000 bytes on each of its 5 links, and two of those are on its path.
    // 80,000 bits take the 10 ms that are worth having at 8 Mbit.
    let verdict = report_at(PACED, runs.clone()).verdict();
    assert!(
        verdict.contains("digest would pay with a link's bandwidth below about 8 Mbit."),
        "{verdict}"
    );
    // Its hints alone would need 16 Mbit.
    runs[1].books.wire.cross_shard_bytes = 50_000_000;
    assert!(
        report_at(PACED, runs)
            .verdict()
            .contains("no bandwidth makes digest pay with 50 transfers a batch")
    );
}

#[test]
fn withheld_hints_are_named_where_they_may_decide() {
    let is_named = |digest_ms, withheld| {
        let mut runs = rivals((5.0, 118.0), (5.0, digest_ms));
        runs[1].tally.counts.hints_withheld = withheld;
        report_at(PACED, runs)
            .verdict()
            .contains("The load withheld 5% of the hints")
    };
    assert_eq!(
        [
            is_named(172.0, 250),
            is_named(120.0, 250),
            is_named(172.0, 0)
        ],
        [true, false, false]
    );
}

#[test]
fn total_bytes_are_compared_only_at_like_batches_and_from_exact_books() {
    let mut runs = rivals((5.0, 100.0), (5.0, 100.0));
    runs[1].books.batches = 113;
    let unlike = report_at(PACED, runs.clone()).verdict();
    assert!(
        unlike.ends_with("the number of batches, 113 against 100, and are not compared."),
        "{unlike}"
    );
    runs[0].books.exact = false;
    assert!(
        report_at(PACED, runs)
            .verdict()
            .ends_with("so bytes are not compared.")
    );
}

#[test]
fn a_sweep_gives_ranges_a_crossover_and_the_mode_that_collapses() {
    let point = |value, receipt_ms, two_phase_seconds| {
        let mut runs = all_three([900.0, receipt_ms, 200.0]);
        runs[0].tally.seconds = two_phase_seconds;
        (value, runs)
    };
    let points = [
        point("64", 800.0, 30.0),
        point("4", 200.0, 5.1),
        point("8", 210.0, 5.1),
        point("16", 400.0, 5.1),
        point("32", 600.0, 30.0),
    ];
    let sweep = sweep_of("validators", points);
    assert_eq!(recommended(&sweep), Value::Null);
    assert_eq!(
        json!(sweep)["recommendation"]["because"],
        "Use receipt up to validators 8, and digest from validators 16 on (by median latency, and by \
         simplicity where modes are level); the crossover lies between 8 and 16; 2pc fell behind the \
         offered rate from validators 32 on."
    );
    let alike = sweep_of(
        "validators",
        [point("16", 400.0, 5.1), point("32", 600.0, 5.1)],
    );
    assert_eq!(recommended(&alike), "digest");
}
