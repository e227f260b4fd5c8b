//! Timing rules, in virtual time.

use std::time::Duration;

use proxima_ledger::{Address, ChainId, Mode, Signature, SignedTransfer, Status, Transfer};
use proxima_loadgen::{
    Extent, Plan, Rate,
    tracker::{Answer, Job, Request, Tracker},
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
    assert!(sent.iter().copied().eq(0..58_000), "no nonce was skipped");
    let counts = bench.tracker.finish().counts;
    assert_eq!((counts.settled, counts.unsent), (58_000, 199_942_000));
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
