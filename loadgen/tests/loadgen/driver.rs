//! The whole driver against a mock gateway.

use std::{collections::HashMap, net::TcpListener, time::Duration};

use proxima_client::{Client, api::ErrorCode};
use proxima_ledger::{AccountKey, Mode, ShardId, Status};
use proxima_loadgen::{Detail, Extent, LoadError, Measurement, Plan, Rate, Run, tracker::Counts};
use serde_json::json;

use crate::{
    mock::{Fate, Faults, Mock, SETTLE, faucets, load},
    plan_of, plan_of_trace,
    report::report_of,
};

/// For tests in which the driver must give up: long enough that a busy machine never makes it.
const SHORT_PATIENCE: Duration = Duration::from_secs(6);

fn digest_only(transfers: u64) -> Plan {
    Plan {
        modes: vec![Mode::Digest],
        rate: Rate::Max,
        ..plan_of(transfers, |_| ())
    }
}

fn impatient(transfers: u64) -> Plan {
    Plan {
        patience: SHORT_PATIENCE,
        ..digest_only(transfers)
    }
}

fn only_run(report: &Measurement) -> (&Run, &Counts) {
    let [run] = &report.runs[..] else {
        panic!("expected one run");
    };
    let counts = &run.tally.counts;
    let ended = counts.settled + counts.refunded + counts.rejected + counts.pruned + counts.lost;
    assert_eq!(counts.submitted, ended);
    (run, counts)
}

#[tokio::test]
async fn every_mode_gets_the_same_transfers_and_its_own_books() {
    let mock = Mock::start(|_, _| SETTLE, Faults::default());
    let plan = Plan {
        rate: Rate::Burst,
        ..plan_of(200, |_| ())
    };
    let report = mock.load(&plan).await.unwrap();
    assert!(report.ok());
    for (run, mode) in report.runs.iter().zip(Mode::ALL) {
        let counts = &run.tally.counts;
        assert_eq!(
            (run.mode, counts.settled, counts.hints_withheld),
            (mode, 200, 10)
        );
        assert_eq!((run.books.exact, run.books.paper.messages), (true, 1_400));
    }
    let ledger = mock.ledger();
    assert_eq!(ledger.requests, [200; 3], "a burst is one request");
    let mut shapes = ledger.crossing.chunks(200).map(|run| {
        let mut places = HashMap::new();
        let shape = run.iter().map(|sent| {
            let transfer = sent.signed.transfer;
            let parties = [transfer.from, transfer.to].map(|address| {
                let next = places.len();
                (
                    *places.entry(address).or_insert(next),
                    proxima_ledger::shard_of(&address, 2),
                )
            });
            (parties, transfer.amount, transfer.nonce, sent.hint)
        });
        shape.collect::<Vec<_>>()
    });
    let first = shapes.next().unwrap();
    assert!(shapes.all(|shape| shape == first));
}

#[tokio::test]
async fn refusals_an_outage_and_forgotten_transfers_only_delay() {
    let fate = |place, attempts| match (place % 7, attempts) {
        (0, 0..2) => Fate::Refuse(ErrorCode::PoolFull),
        (1, 0) => Fate::Refuse(ErrorCode::Unfunded),
        (2, 0) => Fate::Forget,
        _ => SETTLE,
    };
    let faults = Faults {
        outage_requests: 12,
        faucet_races: 6,
        ..Faults::default()
    };
    let mock = Mock::start(fate, faults);
    let report = mock.load(&digest_only(140)).await.unwrap();
    let (run, counts) = only_run(&report);
    assert_eq!((counts.settled, counts.gave_up), (140, false));
    assert_eq!(
        (counts.refusals["pool_full"], counts.refusals["unfunded"]),
        (40, 20)
    );
    assert!(counts.resent >= 20 && run.tally.latency_ms.max >= 3_000.0);
    assert_eq!(mock.ledger().faults.faucet_races, 0);
}

#[tokio::test]
async fn each_end_is_counted_and_stragglers_are_looked_up() {
    let fate = |place, _| match place {
        0..3 => Fate::End(Status::Rejected),
        3..7 => Fate::End(Status::Refunded),
        7..12 => Fate::End(Status::InFlight),
        12..14 => Fate::SettleUnannounced,
        49 => Fate::Forget,
        _ => SETTLE,
    };
    let mock = Mock::start(fate, Faults::default());
    let report = mock.load(&impatient(50)).await.unwrap();
    let (_, counts) = only_run(&report);
    assert_eq!((counts.rejected, counts.refunded), (3, 4));
    assert_eq!((counts.lost, counts.settled), (6, 37));
    assert!(
        report
            .verdict()
            .contains("The load failed (digest: 6 lost).")
    );
    assert!(!report.ok());
}

#[tokio::test]
async fn a_transfer_that_ended_in_a_pruned_block_is_not_lost_and_frees_the_window() {
    let mock = Mock::start(|_, _| Fate::SettlePruned, Faults::default());
    let plan = Plan {
        window: Some(10),
        ..digest_only(50)
    };
    let report = mock.load(&plan).await.unwrap();
    let (_, counts) = only_run(&report);
    assert_eq!((counts.pruned, counts.lost, counts.gave_up), (50, 0, false));
    assert!(report.ok() && report.verdict().contains("Blocks were pruned"));
    assert!(
        report_of(report.clone())
            .to_text(Detail::Short)
            .contains("ended in a pruned block")
    );
}

#[tokio::test]
async fn one_that_never_ran_is_lost_although_the_network_says_that_it_may_be_pruned() {
    let fate = |place, _| match place {
        19 => Fate::Forget,
        _ => Fate::SettlePruned,
    };
    let mock = Mock::start(fate, Faults::default());
    let report = mock.load(&impatient(20)).await.unwrap();
    let (_, counts) = only_run(&report);
    assert_eq!((counts.pruned, counts.lost), (19, 1));
}

#[tokio::test]
async fn a_rate_limit_that_outlasts_the_patience_only_delays() {
    let faults = Faults {
        limited_requests: 1,
        ..Faults::default()
    };
    let mock = Mock::start(|_, _| SETTLE, faults);
    let plan = Plan {
        window: Some(10),
        ..impatient(50)
    };
    let report = mock.load(&plan).await.unwrap();
    let (_, counts) = only_run(&report);
    assert_eq!((counts.settled, counts.gave_up), (50, false));
    assert!(report.verdict().contains("rate limit held the load up"));
}

#[tokio::test]
async fn transfers_that_are_never_accepted_fail_the_run_without_being_lost() {
    for code in [ErrorCode::LaneBacklog, ErrorCode::BadSignature] {
        let fate = match code {
            ErrorCode::LaneBacklog => |_, _| Fate::Refuse(ErrorCode::LaneBacklog),
            _ => |_, _| Fate::Refuse(ErrorCode::BadSignature),
        };
        let mock = Mock::start(fate, Faults::default());
        let report = mock.load(&impatient(20)).await.unwrap();
        let (_, counts) = only_run(&report);
        assert_eq!((counts.submitted, counts.never_accepted), (0, 20));
        assert_eq!(counts.gave_up, code.is_retryable());
        assert!(counts.refusals[code.as_str()] >= 20 && !report.ok());
    }
}

#[tokio::test]
async fn counters_are_read_only_once_the_lanes_have_drained() {
    let faults = Faults {
        draining_statuses: 40,
        ..Faults::default()
    };
    let mock = Mock::start(|_, _| SETTLE, faults);
    let report = mock.load(&digest_only(10)).await.unwrap();
    let books = &only_run(&report).0.books;
    assert_eq!((books.exact, books.paper.messages), (true, 70));
}

#[tokio::test]
async fn a_restart_a_dead_node_and_unrest_each_make_the_books_inexact() {
    let faults = Faults {
        restarts_when_crossed: true,
        dead_validator: true,
        never_quiet: true,
        ..Faults::default()
    };
    let mock = Mock::start(|_, _| SETTLE, faults);
    let report = mock.load(&impatient(10)).await.unwrap();
    assert_eq!(
        only_run(&report).0.books.inexact_reasons,
        [
            "validator 0-1 restarted",
            "validator 1-1 could not be read",
            "the network was not quiet after the run: coordinator c0 had batches open"
        ]
    );
    assert!(report.ok(), "inexact books are no failure");
}

#[tokio::test]
async fn a_validator_that_claims_a_false_height_hides_no_outcome() {
    let faults = Faults {
        boasting_validator: true,
        ..Faults::default()
    };
    let mock = Mock::start(|_, _| SETTLE, faults);
    let report = mock.load(&impatient(10)).await.unwrap();
    let (run, counts) = only_run(&report);
    assert_eq!((counts.settled, counts.gave_up), (10, false));
    assert!(run.books.inexact_reasons[0].ends_with("validator 0-0 was ahead"));
}

#[tokio::test]
async fn two_loads_share_the_faucets_and_replay_a_trace_in_full() {
    let rows = (0..60).map(|row| format!("a{},a{},{}\n", row % 7, row % 11, row % 4));
    let plan = plan_of_trace("t", &format!("from,to,amount\n{}", String::from_iter(rows)));
    let mock = Mock::start(|_, _| SETTLE, Faults::default());
    let (first, second) = tokio::join!(mock.load(&plan), mock.load(&plan));
    for report in [first.unwrap(), second.unwrap()] {
        let settled = report.runs.iter().map(|run| run.tally.counts.settled);
        assert_eq!(settled.collect::<Vec<_>>(), [60; 3]);
        assert_eq!(json!(report_of(report))["trace"]["replayed"], 60);
    }
}

#[tokio::test]
async fn a_timed_run_accounts_for_all_that_it_scheduled() {
    let plan = Plan {
        modes: vec![Mode::Receipt],
        rate: Rate::PerSecond(1e9),
        window: Some(200),
        ..plan_of(1, |it| {
            (it.extent, it.accounts) = (Extent::Duration(Duration::from_millis(2)), Some(20));
        })
    };
    let mock = Mock::start(|_, _| SETTLE, Faults::default());
    let report = mock.load(&plan).await.unwrap();
    let (run, counts) = only_run(&report);
    assert_eq!(counts.settled + counts.unsent, 2_000_000);
    assert!(counts.unsent > 0 && run.presigned == 50 && report.ok());
}

#[tokio::test]
async fn a_load_that_cannot_start_says_why() {
    let mock = Mock::start(|_, _| SETTLE, Faults::default());
    let plan = digest_only(10);
    let start = async |client: &Client, faucets: &[AccountKey]| {
        let outcome = load(client, faucets, &plan).await;
        outcome.unwrap_err()
    };
    let one_faucet = start(&mock.client, &faucets()[..1]).await;
    assert!(matches!(one_faucet, LoadError::NoFaucet(ShardId(1))));
    let strangers: Vec<_> = (0..20).map(|it| AccountKey::derive(b"other", it)).collect();
    let wrong_keys = start(&mock.client, &strangers).await;
    assert!(matches!(
        wrong_keys,
        LoadError::FaucetShort { balance: 0, .. }
    ));

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let hangs_up = Client::new(&listener.local_addr().unwrap().to_string()).unwrap();
    std::thread::spawn(move || listener.incoming().for_each(drop));
    assert!(matches!(
        start(&hangs_up, &faucets()).await,
        LoadError::Gateway(_)
    ));
}
