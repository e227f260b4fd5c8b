use proxima_ledger::{Mode, ShardId, ValidatorIndex};
use proxima_loadgen::{
    Breakdown, Detail, LoadReport, Run,
    books::{Node, Reading},
};
use serde_json::{Value, json};

use crate::report::{PACED, report_at, run, sweep_of};

fn histogram(name: &str, labels: &str, count: u32, mean_ms: u32) -> String {
    let (name, sum) = (
        format!("proxima_{name}_seconds"),
        f64::from(count * mean_ms) / 1e3,
    );
    format!("{name}_sum{{{labels}}} {sum}\n{name}_count{{{labels}}} {count}\n")
}

/// A validator and a coordinator that have each seen `work` units of everything, with every time
/// multiplied by `slowness`.
fn reading(started: u32, work: u32, slowness: u32) -> Reading {
    let mut validator = format!("proxima_start_time_seconds {started}\n");
    validator += &histogram("admission_to_finality", "", 100 * work, 50 * slowness);
    validator += &histogram("source_consensus", "", 100 * work, 20 * slowness);
    let mut coordinator = format!("proxima_start_time_seconds {started}\n");
    coordinator += &format!("proxima_lane_conflicts_total {}\n", 10 * work);
    for (mode, hop_ms) in [("2pc", 100), ("receipt", 110), ("digest", 140)] {
        let label = format!("mode=\"{mode}\"");
        validator += &histogram("destination_consensus", &label, work, 40 * slowness);
        coordinator += &histogram("lane_delivery", &label, work, hop_ms * slowness);
        coordinator += &format!("proxima_lane_items_total{{{label}}} {}\n", 100 * work);
    }
    let nodes = [
        (Node::Validator(ShardId(0), ValidatorIndex(0)), validator),
        (Node::Coordinator("c0".to_owned()), coordinator),
    ];
    Reading {
        nodes: nodes
            .map(|(node, page)| (node, Some(page.parse().unwrap())))
            .into(),
        unrest: None,
    }
}

/// A run that sent 95% of its hints.
fn run_of(mode: Mode, mean_ms: f64) -> Run {
    let mut run = run(mode, 5.1, mean_ms, 1_000, 500);
    (run.tally.latency_ms.mean, run.tally.counts.hints_withheld) = (mean_ms, 250);
    run
}

fn breakdown(run: &Run) -> Breakdown {
    Breakdown::between(&reading(1, 3, 1), &reading(1, 13, 1), run)
}

fn staged(mut run: Run) -> Run {
    run.breakdown = breakdown(&run);
    run
}

fn stages(breakdown: Breakdown) -> [Option<f64>; 5] {
    let names = [
        "source_wait",
        "source_consensus",
        "delivery",
        "destination_consensus",
        "other",
    ];
    names.map(|name| json!(breakdown)["stages_ms"].get(name).unwrap().as_f64())
}

fn words(report: &LoadReport) -> String {
    let text = report.to_text(Detail::Full);
    assert!(text.lines().all(|line| line.chars().count() <= 80));
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn stages_count_each_leg_and_add_up_to_the_mean() {
    let of = |mode| stages(breakdown(&run_of(mode, 400.0)));
    assert_eq!(of(Mode::Digest), [30.0, 20.0, 100.0, 40.0, 210.0].map(Some));
    assert_eq!(
        of(Mode::TwoPhase),
        [30.0, 20.0, 180.0, 120.0, 50.0].map(Some)
    );
}

#[test]
fn a_transfer_that_stays_in_its_shard_has_no_leg() {
    let mut run = run_of(Mode::Digest, 100.0);
    run.tally.counts.cross_shard = 1_250;
    assert_eq!(
        stages(breakdown(&run)),
        [30.0, 20.0, 25.0, 10.0, 15.0].map(Some)
    );
    run.tally.counts.cross_shard = 0;
    assert_eq!(
        stages(breakdown(&run)),
        [Some(30.0), Some(20.0), None, None, Some(50.0)]
    );
}

#[test]
fn a_node_that_restarted_gives_what_it_measured_since() {
    let run = run_of(Mode::Digest, 400.0);
    let restarted = Breakdown::between(&reading(1, 3, 9), &reading(2, 13, 1), &run);
    assert_eq!(restarted, breakdown(&run));
}

#[test]
fn what_no_node_measured_is_absent() {
    let mut run = run_of(Mode::Digest, 400.0);
    let older = |work| {
        let mut reading = reading(1, work, 1);
        let page = histogram("admission_to_finality", "", work, 50);
        *reading.nodes.values_mut().next().unwrap() = page.parse().ok();
        reading
    };
    let unmeasured = Breakdown::between(&older(3), &older(13), &run);
    assert_eq!(stages(unmeasured), [None; 5]);
    run.breakdown = unmeasured;
    let report = report_at(PACED, vec![run.clone()]);
    assert!(words(&report).contains("delivery - destination consensus - other - mean latency 400"));
    assert!(report.to_csv().contains(",400.000,,,,,,0.950000,0.900000,"));
    run.tally.counts.settled = 0;
    assert_eq!(stages(breakdown(&run)), [None; 5]);
}

#[test]
fn every_form_shows_the_stages_and_the_hints() {
    let runs = [run_of(Mode::Receipt, 150.0), run_of(Mode::Digest, 1_400.0)];
    let report = report_at(PACED, runs.map(staged).into());
    let table = words(&report);
    for expected in [
        "delivery 70.0 ms 100.0 ms",
        "other -10.0 ms 1,210.0 ms mean latency 150.0 ms 1,400.0 ms",
        "sent - 95.0% arrived in time - 90.0%",
    ] {
        assert!(table.contains(expected), "{expected} in {table}");
    }
    let html = report.to_html();
    assert!(html.contains("90.0%") && html.contains("stages.svg"));
    let csv = report.to_csv();
    let endings = [
        ",run_id,latency_mean_ms,source_wait_ms,source_consensus_ms,delivery_ms,\
         destination_consensus_ms,other_ms,hints_sent,hints_in_time",
        ",150.000,30.000,20.000,70.000,40.000,-10.000,,",
    ];
    assert!(
        csv.lines()
            .zip(endings)
            .all(|(line, end)| line.contains(end)),
        "{csv}"
    );

    let value = json!(report);
    let hints = [0, 1].map(|run| &value["runs"][run]["hints_in_time"]);
    assert_eq!(hints, [&Value::Null, &json!(0.9)]);
}

/// The second method halves the latency of `digest`, and doubles its bytes after finality.
fn sweep_of_delivery(modes: &[Mode]) -> LoadReport {
    let point = |method, mean_ms, late_bytes| {
        let runs = modes.iter().map(|&mode| {
            let mut run = run_of(mode, 400.0);
            if mode == Mode::Digest {
                run = run_of(mode, mean_ms);
                run.books.wire.bytes_after_finality = late_bytes;
            }
            staged(run)
        });
        (method, runs.collect())
    };
    sweep_of(
        "delivery",
        [point("bloom", 800.0, 100), point("short-ids", 400.0, 200)],
    )
}

#[test]
fn a_sweep_has_the_stages_and_the_hints_in_every_form() {
    let sweep = sweep_of_delivery(&[Mode::Receipt, Mode::Digest]);
    let table = words(&sweep);
    assert!(
        table.contains("stage: delivery (mean ms) delivery bloom 70 100"),
        "{table}"
    );
    assert!(table.contains("in time (% of cross-shard transfers) delivery bloom - 90"));
    assert!(sweep.to_html().contains("stage: destination consensus"));
    assert!(sweep.to_csv().contains(",210.000,0.950000,0.900000,"));
    let value = json!(sweep);
    for run in [&value["runs"][3], &value["points"][1]["report"]["runs"][1]] {
        assert_eq!(
            [&run["stages_ms"]["other"], &run["hints_in_time"]],
            [210.0, 0.9]
        );
    }
}

#[test]
fn a_sweep_of_delivery_sets_method_against_method() {
    assert_eq!(
        sweep_of_delivery(&[Mode::Digest]).verdict(),
        "No mode is recommended, since only digest ran. In digest mode, median latency ran from 400 ms \
         at short-ids to 800 at bloom. Against bloom, short-ids moved 2.0 times as many bytes after \
         finality, and about as many in total."
    );
    assert!(
        sweep_of_delivery(&[Mode::Receipt])
            .verdict()
            .ends_with("is noise.")
    );
}
