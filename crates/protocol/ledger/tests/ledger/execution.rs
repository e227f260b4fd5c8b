use proptest::prelude::*;
use proxima_digest::merkle;
use proxima_ledger::{
    Account, HeaderVerifier, Mode, ShardId, State, Status, Transfer, TransferId, codec,
    outcome_leaf,
};
use proxima_testkit::{FUNDED_ACCOUNTS, Ledger, OPENING_BALANCE};

fn statuses(ledger: &Ledger, shard: u16, id: TransferId) -> Vec<Status> {
    let outcomes = ledger
        .blocks(shard)
        .iter()
        .flat_map(|block| &block.executed.outcomes);
    outcomes
        .filter(|outcome| outcome.id == id)
        .map(|outcome| outcome.status)
        .collect()
}

/// Balances, escrows, and the money inside batches that are not applied yet.
fn money(ledger: &Ledger) -> u128 {
    let of_shard = |shard| {
        let batches = ledger.undelivered(shard);
        let travelling = batches
            .iter()
            .flat_map(|batch| batch.items())
            .map(|item| u128::from(item.item().value()));
        ledger.state(shard).balance_total()
            + ledger.state(shard).escrow_total()
            + travelling.sum::<u128>()
    };
    (0..ledger.chain.shard_count()).map(of_shard).sum()
}

#[test]
fn every_mode_debits_at_the_source_and_credits_at_the_destination() {
    for (mode, blocks) in [(Mode::TwoPhase, 5), (Mode::Receipt, 2), (Mode::Digest, 2)] {
        let mut ledger = Ledger::new(2, 1);
        let (sender, recipient) = (
            ledger.account(0, 0),
            ledger.account(1, FUNDED_ACCOUNTS).address(),
        );
        let transfer = ledger.pay(&sender, recipient, 25, mode);
        ledger.finalize(0, vec![transfer]);
        assert_eq!(
            ledger.state(0).account(&sender.address()),
            Some(Account {
                balance: OPENING_BALANCE - 25,
                nonce: 1
            })
        );
        assert_eq!(
            ledger.state(0).escrow_total(),
            if mode == Mode::TwoPhase { 25 } else { 0 }
        );
        assert_eq!(ledger.state(1).account(&recipient), None);

        ledger.drain();
        assert_eq!(
            ledger.state(1).account(&recipient),
            Some(Account {
                balance: 25,
                nonce: 0
            })
        );
        assert_eq!(
            statuses(&ledger, 0, transfer.transfer_id()),
            [Status::InFlight]
        );
        assert_eq!(
            statuses(&ledger, 1, transfer.transfer_id()),
            [Status::Settled]
        );
        assert_eq!(ledger.state(0).escrow_count(), 0);
        assert_eq!(
            ledger.blocks(0).len() + ledger.blocks(1).len(),
            blocks,
            "{mode}"
        );
    }
}

#[test]
fn existing_only_is_refunded_across_shards_and_rejected_within_one() {
    for mode in Mode::ALL {
        for (shard, expected) in [
            (1, &[Status::InFlight, Status::Refunded][..]),
            (0, &[Status::Rejected]),
        ] {
            let mut ledger = Ledger::new(2, 1);
            let (sender, unknown) = (
                ledger.account(0, 0),
                ledger.account(shard, FUNDED_ACCOUNTS).address(),
            );
            let draft = Transfer {
                existing_only: true,
                ..ledger.draft(&sender, unknown, 25, mode)
            };
            let transfer = ledger.sign(&sender, draft);
            ledger.finalize(0, vec![transfer]);
            ledger.drain();
            assert_eq!(
                statuses(&ledger, 0, transfer.transfer_id()),
                expected,
                "{mode}"
            );
            assert_eq!(
                ledger.state(0).account(&sender.address()),
                Some(Account {
                    balance: OPENING_BALANCE,
                    nonce: 1
                })
            );
            assert_eq!(ledger.state(shard).account(&unknown), None);
            assert_eq!(ledger.state(0).escrow_count(), 0);
        }
    }
}

#[test]
fn a_transfer_that_cannot_be_paid_uses_its_nonce_and_moves_nothing() {
    let mut ledger = Ledger::new(2, 1);
    let (sender, recipient) = (ledger.account(0, 0), ledger.account(1, 0).address());
    let transfers = [OPENING_BALANCE - 1, 2, 1]
        .map(|amount| ledger.pay(&sender, recipient, amount, Mode::Receipt));
    let block = ledger.finalize(0, transfers.into_iter().rev().collect());
    let outcomes: Vec<_> = block
        .executed
        .outcomes
        .iter()
        .map(|outcome| outcome.status)
        .collect();
    assert_eq!(
        outcomes,
        [Status::InFlight, Status::Rejected, Status::InFlight]
    );
    assert_eq!(
        ledger.state(0).account(&sender.address()),
        Some(Account {
            balance: 0,
            nonce: 3
        })
    );

    let leaves: Vec<_> = transfers
        .iter()
        .zip(outcomes)
        .map(|(each, status)| outcome_leaf(each.transfer_id(), status))
        .collect();
    assert_eq!(merkle::root(&leaves), block.executed.header.outcomes.0);
}

#[test]
fn paying_oneself_or_paying_nothing_changes_only_the_nonce() {
    let mut ledger = Ledger::new(1, 1);
    let (sender, other) = (ledger.account(0, 0), ledger.account(0, 1).address());
    let transfers = vec![
        ledger.pay(&sender, sender.address(), 40, Mode::Digest),
        ledger.pay(&sender, other, 0, Mode::TwoPhase),
    ];
    let block = ledger.finalize(0, transfers);
    assert!(
        block
            .executed
            .outcomes
            .iter()
            .all(|outcome| outcome.status == Status::Settled)
    );
    assert_eq!(
        ledger.state(0).account(&sender.address()),
        Some(Account {
            balance: OPENING_BALANCE,
            nonce: 2
        })
    );
    assert_eq!(
        ledger.state(0).account(&other),
        Some(Account {
            balance: OPENING_BALANCE,
            nonce: 0
        })
    );
}

/// Sender, recipient's shard, recipient, amount, mode and `existing_only`.
type Payment = (usize, u16, usize, u64, usize, bool);

fn blocks_of_payments() -> impl Strategy<Value = Vec<(u16, Vec<Payment>)>> {
    let payment = (
        0..FUNDED_ACCOUNTS,
        0..3_u16,
        0..FUNDED_ACCOUNTS + 2,
        0..OPENING_BALANCE,
        0..3_usize,
        any::<bool>(),
    );
    prop::collection::vec((0..3_u16, prop::collection::vec(payment, 0..6)), 1..7)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 10, rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn money_is_conserved_and_every_transfer_ends_once(blocks in blocks_of_payments()) {
        let mut ledger = Ledger::new(3, 1);
        let mut ids = Vec::new();
        for (shard, payments) in blocks {
            let mut transfers = Vec::new();
            for (from, to_shard, to, amount, mode, existing_only) in payments {
                let (sender, recipient) = (ledger.account(shard, from), ledger.account(to_shard, to).address());
                let draft = Transfer { existing_only, ..ledger.draft(&sender, recipient, amount, Mode::ALL[mode]) };
                transfers.push(ledger.sign(&sender, draft));
            }
            ids.extend(transfers.iter().map(|transfer| transfer.transfer_id()));
            ledger.finalize(shard, transfers);
            prop_assert_eq!(money(&ledger), u128::from(ledger.chain.supply()));
        }
        ledger.drain();
        prop_assert_eq!(money(&ledger), u128::from(ledger.chain.supply()));
        for id in ids {
            let endings = (0..3).flat_map(|shard| statuses(&ledger, shard, id)).filter(|status| status.is_final());
            prop_assert_eq!(endings.count(), 1);
        }

        let mut replayed = State::genesis(ledger.chain.clone(), ShardId(0)).unwrap();
        let mut verifier = HeaderVerifier::new(ledger.chain.clone());
        for block in ledger.blocks(0) {
            replayed.replay(codec::decode(&codec::encode(&block.certified())).unwrap(), &mut verifier).unwrap();
        }
        prop_assert_eq!(replayed.snapshot(), ledger.state(0).snapshot());
        prop_assert_eq!(replayed.escrow_count(), 0);
    }
}
