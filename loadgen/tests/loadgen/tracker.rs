//! Timing rules, in virtual time.

use std::{collections::BTreeMap, time::Duration};

use proxima_ledger::{Address, ChainId, Mode, Signature, SignedTransfer, Status, Transfer};
use proxima_loadgen::{
    Extent, Plan, Rate,
    tracker::{Answer, Job, Request, Tally, Tracker},
};

use crate::plan_of;

/// A tracker on one shard, fed with one sender's transfers.
struct Bench {
    tracker: Tracker,
    now: Duration,
    nonce: u64,
}

impl Bench {
    fn new(plan: Plan) -> Self {
        Self {
            tracker: Tracker::new(&plan, 1),
            now: Duration::ZERO,
            nonce: 0,
        }
    }

    fn tick(&mut self, ms: u64) -> Option<Request> {
        self.now = Duration::from_millis(ms);
        while self.tracker.wants_job(self.now) {
            self.tracker.schedule(self.now, job(self.nonce));
            self.nonce += 1;
        }
        self.tracker.tick(self.now).pop()
    }

    fn answer(&mut self, request: &Request, answer: Answer) {
        (self.tracker).answered(self.now, request, &vec![answer; request.jobs.len()]);
    }

    fn settle(&mut self, ms: u64, request: &Request) {
        for job in &request.jobs {
            (self.tracker).observed(Duration::from_millis(ms), job.id, Status::Settled);
        }
    }
}

fn job(nonce: u64) -> Job {
    let transfer = Transfer {
        from: Address([1; 32]),
        to: Address([2; 32]),
        amount: 1,
        nonce,
        mode: Mode::Digest,
        existing_only: false,
    };
    let signature = Signature([0; 64]);
    Job {
        id: transfer.id(ChainId([0; 32])),
        signed: SignedTransfer {
            transfer,
            signature,
        },
        crosses: true,
        hint: true,
    }
}

fn nonces(request: &Request) -> Vec<u64> {
    let nonce = |job: &Job| job.signed.transfer.nonce;
    request.jobs.iter().map(nonce).collect()
}

fn paced(transfers: u64, rate: Rate) -> Plan {
    Plan {
        rate,
        ..plan_of(transfers, |_| ())
    }
}

#[test]
fn latency_runs_from_the_schedule_however_late_a_transfer_is_sent() {
    let mut bench = Bench::new(paced(2, Rate::PerSecond(10.0)));
    let refused = bench.tick(0).unwrap();
    bench.answer(&refused, Answer::Later("pool_full"));
    assert!(bench.tick(5).is_none(), "a refusal is followed by a pause");
    let both = bench.tick(900).unwrap();
    assert_eq!(nonces(&both), [0, 1]);
    bench.answer(&both, Answer::Accepted);
    bench.settle(1_000, &both);
    let tally = bench.tracker.finish();
    assert!((tally.latency_ms.p50 - 900.0).abs() < 1.0);
    assert!((tally.latency_ms.p99 - 1_000.0).abs() < 1.0);
    assert_eq!(tally.settled_per_second, 2.0);
    assert_eq!(tally.counts.refusals["pool_full"], 1);
}

#[test]
fn only_settled_transfers_count_towards_throughput() {
    let mut bench = Bench::new(paced(3, Rate::Burst));
    let request = bench.tick(0).unwrap();
    let statuses = [Status::Settled, Status::Refunded, Status::Rejected];
    for (job, status) in request.jobs.iter().zip(statuses) {
        (bench.tracker).observed(Duration::from_secs(1), job.id, status);
    }
    // The outcomes overtook the answer, which must not bring the transfers back.
    bench.answer(&request, Answer::Later("timeout"));
    assert!(bench.tick(5_000).is_none() && bench.tracker.is_complete(bench.now));
    let tally = bench.tracker.finish();
    assert_eq!((tally.counts.submitted, tally.settled_per_second), (3, 1.0));
}

#[test]
fn at_full_speed_the_window_sets_the_schedule() {
    let mut bench = Bench::new(Plan {
        window: Some(2),
        ..paced(4, Rate::Max)
    });
    let first = bench.tick(0).unwrap();
    bench.answer(&first, Answer::Accepted);
    assert!(bench.tick(100).is_none());
    bench.settle(200, &first);
    let second = bench.tick(200).unwrap();
    assert_eq!(nonces(&second), [2, 3]);
    bench.settle(400, &second);
    assert!((bench.tracker.finish().latency_ms.max - 200.0).abs() < 1.0);
}

#[test]
fn an_unsettled_transfer_is_resent_and_resending_is_not_progress() {
    let mut bench = Bench::new(paced(1, Rate::Max));
    let mut sent_at = Vec::new();
    for ms in (0..30_000).step_by(500) {
        if let Some(request) = bench.tick(ms) {
            bench.answer(&request, Answer::Accepted);
            sent_at.push(ms);
        }
        assert!(!bench.tracker.is_stalled(bench.now));
    }
    assert_eq!(sent_at, (0..30_000).step_by(3_000).collect::<Vec<_>>());
    assert!(bench.tracker.is_stalled(Duration::from_secs(30)));
    let counts = bench.tracker.finish().counts;
    assert_eq!((counts.submitted, counts.lost, counts.resent), (1, 1, 9));
}

#[test]
fn a_slow_schedule_is_not_a_stall() {
    let mut bench = Bench::new(paced(2, Rate::PerSecond(0.01)));
    let first = bench.tick(0).unwrap();
    bench.answer(&first, Answer::Accepted);
    bench.settle(10, &first);
    assert!(bench.tick(99_000).is_none() && !bench.tracker.is_stalled(bench.now));
    assert!(bench.tick(100_000).is_some() && !bench.tracker.is_stalled(bench.now));
}

#[test]
fn nothing_is_sent_behind_a_nonce_that_was_refused_for_good() {
    let mut bench = Bench::new(paced(100, Rate::PerSecond(1_000.0)));
    let first = bench.tick(0).unwrap();
    assert!(bench.tick(50).is_none(), "one request at a time");
    bench.answer(&first, Answer::Never("bad_signature"));
    assert!(bench.tick(200).is_none() && bench.tracker.is_complete(bench.now));
    let counts = bench.tracker.finish().counts;
    assert_eq!((counts.submitted, counts.never_accepted), (0, 100));
}

#[test]
fn a_timed_run_far_above_capacity_holds_one_window_and_ends_on_time() {
    let mut bench = Bench::new(Plan {
        rate: Rate::PerSecond(1e8),
        window: Some(5_000),
        ..plan_of(1, |it| it.extent = Extent::Duration(Duration::from_secs(2)))
    });
    let mut sent = Vec::new();
    for ms in (100..=3_000).step_by(100) {
        if let Some(request) = bench.tick(ms) {
            assert!(bench.nonce <= sent.len() as u64 + 5_000);
            bench.answer(&request, Answer::Accepted);
            bench.settle(ms, &request);
            sent.extend(nonces(&request));
        }
    }
    assert!(bench.tracker.is_complete(bench.now));
    assert!(sent.iter().copied().eq(0..53_750), "no nonce was skipped");
    let counts = bench.tracker.finish().counts;
    assert_eq!((counts.settled, counts.unsent), (53_750, 199_946_250));
}

#[test]
fn the_timeline_widens_its_steps_and_keeps_every_transfer() {
    for (seconds, step_ms) in [(1, 50), (10, 250), (600, 1_000), (10_000, 4_000)] {
        let mut bench = Bench::new(paced(1_000, Rate::Burst));
        for (job, index) in bench.tick(0).unwrap().jobs.iter().zip(0..) {
            let at = Duration::from_millis(index * seconds);
            bench.tracker.observed(at, job.id, Status::Settled);
        }
        let timeline = bench.tracker.finish().timeline;
        assert_eq!(timeline.step_ms, step_ms);
        assert_eq!(timeline.settled.iter().sum::<u64>(), 1_000);
        assert_eq!(timeline.settled[0], step_ms.div_ceil(seconds));
    }
}

/// Sends a plan's transfers, each of which is accepted at once and credited when `credited_ms` says.
fn play(plan: Plan, credited_ms: impl Fn(u64) -> u64) -> Tally {
    let (mut bench, mut due) = (Bench::new(plan), BTreeMap::<u64, Vec<Request>>::new());
    for ms in (0..).step_by(10) {
        due.remove(&ms)
            .into_iter()
            .flatten()
            .for_each(|request| bench.settle(ms, &request));
        if let Some(request) = bench.tick(ms) {
            bench.answer(&request, Answer::Accepted);
            due.entry(credited_ms(ms)).or_default().push(request);
        }
        if bench.tracker.is_complete(bench.now) {
            break;
        }
    }
    bench.tracker.finish()
}

#[test]
fn throughput_is_of_the_steady_state() {
    let three = play(paced(3, Rate::PerSecond(1.0)), |ms| ms + 10);
    assert_eq!(
        (three.settled_per_second, three.includes_ramps),
        (1.0, false)
    );
    // The first credit comes after two of the run's seven seconds.
    let distant = play(paced(500, Rate::PerSecond(100.0)), |ms| ms + 2_000);
    assert_eq!(distant.settled_per_second.round(), 100.0);
    // Credits that all come at the end show no rate of their own.
    let drained = play(paced(1_000, Rate::Max), |ms| 1_980 + ms);
    assert_eq!(
        (drained.settled_per_second.round(), drained.includes_ramps),
        (500.0, true)
    );
}

#[test]
fn a_fault_gives_its_stall_and_the_time_until_latency_is_normal() {
    let under_fault = |credited_ms: fn(u64) -> u64| {
        let mut plan = paced(500, Rate::PerSecond(100.0));
        plan.faults.push("pause:shard-0@1s+1s".parse().unwrap());
        let tally = play(plan, credited_ms);
        (tally.longest_stall_ms, tally.recovery_ms)
    };
    let caught_up = |ms| {
        if (950..2_400).contains(&ms) {
            2_450
        } else {
            ms + 50
        }
    };
    assert_eq!(under_fault(caught_up), (1_460.0, Some(450.0)));
    assert_eq!(under_fault(|ms| ms + 50), (50.0, Some(0.0)));
    assert_eq!(
        under_fault(|ms| if ms < 950 { ms + 50 } else { ms + 1_050 }),
        (1_010.0, None)
    );
}

#[test]
fn a_queue_that_moves_in_order_is_not_sent_again() {
    // It is served at 100 a second, so its last transfer waits nine seconds.
    let tally = play(paced(1_000, Rate::PerSecond(1_000.0)), |ms| 10 + 10 * ms);
    assert_eq!((tally.counts.settled, tally.counts.resent), (1_000, 0));
}
