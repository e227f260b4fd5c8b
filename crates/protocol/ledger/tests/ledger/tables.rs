//! What every row of the tables of modes and voting rules must satisfy, a new one included.

use borsh::BorshDeserialize;
use proxima_ledger::{
    Lane, Mode, Phase, Protocol, Settlement, ShardId, ViewChangeProof,
    books::{STEPS, Scope},
};

/// Every variant of a one-byte enum, found without the help of its `ALL`.
fn variants<T: BorshDeserialize>() -> Vec<T> {
    (0..=u8::MAX)
        .filter_map(|byte| borsh::from_slice(&[byte]).ok())
        .collect()
}

#[test]
fn no_mode_or_voting_rule_is_left_out_of_its_list() {
    assert_eq!(variants::<Mode>(), Mode::ALL);
    assert_eq!(variants::<Protocol>(), Protocol::ALL);
}

#[test]
fn a_rows_name_is_its_name_in_json() {
    for mode in Mode::ALL {
        assert_eq!(serde_json::to_value(mode).unwrap(), mode.rules().name);
    }
    for protocol in Protocol::ALL {
        assert_eq!(
            serde_json::to_value(protocol).unwrap(),
            protocol.rule().name
        );
    }
}

#[test]
fn every_step_that_a_mode_takes_across_shards_has_a_price_of_its_own() {
    for mode in Mode::ALL {
        let taken: &[&str] = match (mode.rules().settlement, mode.rules().is_hinted) {
            (Settlement::TwoPhase, false) => &["prepare", "vote", "commit", "abort", "ack"],
            (Settlement::TwoPhase, true) => panic!("only a credit can be hinted"),
            (Settlement::DebitThenCredit, false) => &["receipt", "refund"],
            (Settlement::DebitThenCredit, true) => &["digest", "conflict", "refund"],
        };
        let priced: Vec<_> = (STEPS.iter())
            .filter(|step| (step.mode, step.scope) == (mode, Scope::Cross))
            .map(|step| step.kind)
            .collect();
        assert_eq!(priced, taken, "{mode}");
    }
}

#[test]
fn replies_travel_in_full_under_the_same_settlement_rule() {
    for mode in Mode::ALL {
        let lane = Lane {
            source: ShardId(0),
            destination: ShardId(1),
            mode,
        };
        let replies = lane.reverse().mode.rules();
        assert!(!replies.is_hinted, "{mode}");
        assert_eq!(replies.settlement, mode.rules().settlement, "{mode}");
    }
}

#[test]
fn every_voting_rule_is_one_that_the_engine_runs_safely() {
    for protocol in Protocol::ALL {
        let rule = protocol.rule();
        let walked: Vec<_> =
            std::iter::successors(Some(Phase::Prepare), |phase| rule.next_phase(*phase)).collect();
        assert_eq!(walked, rule.phases, "{protocol:?}");
        assert_eq!(walked.last(), Some(&Phase::Commit), "{protocol:?}");
        match rule.view_change {
            ViewChangeProof::Timeouts => {}
            // A lone certificate shows no last votes, and validators check it against the lock
            // that they take in the pre-commit phase.
            ViewChangeProof::HighestCertificate => {
                assert!(!rule.has_fast_path, "{protocol:?}");
                assert!(walked.contains(&Phase::PreCommit), "{protocol:?}");
            }
        }
    }
}
