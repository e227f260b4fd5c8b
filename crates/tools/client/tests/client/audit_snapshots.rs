//! Audits of ledgers whose early blocks are pruned, and proofs of balances.

use proxima_client::{
    api::{BalanceProof, BalanceProofError},
    audit::{AuditReport, FindingKind as Kind},
};
use proxima_ledger::{
    Height, Mode, State, Transfer,
    snapshot::{AccountPath, Chunk},
};
use proxima_testkit::{Ledger, certify_snapshot};

use crate::network::{Behaviour, Network, assert_finds, settled_ledger};

/// A network in which each shard has pruned its blocks up to a snapshot at these heights.
fn pruned(ledger: &Ledger, heights: [usize; 2]) -> Network {
    let mut network = Network::of(ledger);
    for (shard, height) in (0..2).zip(heights) {
        let snapshot = (height > 0).then(|| ledger.snapshot(shard, height));
        for validator in &mut network.shards[usize::from(shard)] {
            validator.snapshot.clone_from(&snapshot);
        }
    }
    network
}

fn money(AuditReport { totals, .. }: &AuditReport) -> [u128; 4] {
    let debits = totals.transfers_in_flight.into();
    [
        totals.value_in_accounts,
        totals.value_in_escrow,
        totals.value_in_flight,
        debits,
    ]
}

#[tokio::test]
async fn any_two_snapshots_give_the_money_that_a_replay_from_genesis_gives() {
    let mut ledger = Ledger::new(2, 1);
    for step in 0..6 {
        let shard = step % 2;
        let from = ledger.account(shard, 0);
        let mut transfers = Vec::new();
        // Each mode pays one account, and is refused by another.
        for (mode, nth) in Mode::ALL.into_iter().flat_map(|it| [(it, 0), (it, 9)]) {
            let draft = ledger.draft(&from, ledger.account(1 - shard, nth).address(), 7, mode);
            let existing_only = true;
            transfers.push(ledger.sign(
                &from,
                Transfer {
                    existing_only,
                    ..draft
                },
            ));
        }
        ledger.finalize(shard, transfers);
    }
    let whole = Network::of(&ledger).audit().await;
    assert!(money(&whole).iter().all(|term| *term > 0), "{whole}");
    for heights in (0..=3).flat_map(|first| (0..=3).map(move |second| [first, second])) {
        let report = pruned(&ledger, heights).audit().await;
        let words = match heights {
            [0, 0] => "replayed 6 blocks".into(),
            [0, _] => "shard 0 from genesis to block 3".into(),
            [first, _] => format!("shard 0 from its snapshot at block {first} to block 3"),
        };
        assert_finds(&report, &[], &words);
        assert_eq!(money(&report), money(&whole), "{heights:?}");
        assert_eq!(
            report.gaps.len(),
            heights.iter().filter(|it| **it > 0).count()
        );
        assert_eq!(report.totals.blocks as usize, 6 - heights[0] - heights[1]);
    }
}

#[tokio::test]
async fn money_made_in_pruned_blocks_shows_in_the_supply() {
    let ledger = settled_ledger();
    let mut inflated = ledger.state(0).snapshot();
    inflated.accounts[0].1.balance += 1;
    let state = State::restore(ledger.chain.clone(), inflated).unwrap();
    let snapshot = certify_snapshot(state, ledger.blocks(0).last().unwrap().certificate.clone());
    let mut network = Network::of(&ledger);
    for validator in &mut network.shards[0] {
        validator.snapshot = Some(snapshot.clone());
    }
    assert_finds(
        &network.audit().await,
        &[Kind::Supply, Kind::Balance],
        "hold 8000001",
    );
}

#[tokio::test]
async fn a_batch_that_was_pruned_undelivered_is_found() {
    let mut ledger = Ledger::new(2, 4);
    let payment = ledger.pay(
        &ledger.account(0, 0),
        ledger.account(1, 0).address(),
        5,
        Mode::Digest,
    );
    ledger.finalize(0, vec![payment]);
    let mut network = pruned(&ledger, [1, 0]);
    network.patience = std::time::Duration::from_secs(2);
    network.shards[0]
        .iter_mut()
        .for_each(|it| it.outbox.clear());
    assert_finds(
        &network.audit().await,
        &[Kind::BatchOrigin],
        "neither applied nor",
    );
}

#[tokio::test]
async fn a_validator_that_spoils_a_snapshot_or_shows_none_is_named_and_the_audit_goes_on() {
    let ledger = settled_ledger();
    let network = pruned(&ledger, [2, 2]).with_behaviour(0, &[1], Behaviour::SpoilsChunks);
    assert_finds(
        &network.audit().await,
        &[Kind::Contents],
        "validator 1 of shard 0",
    );

    let mut network = Network::of(&ledger).with_behaviour(0, &[2], Behaviour::HidesSnapshots);
    network.shards[0][2].snapshot = Some(ledger.snapshot(0, 2));
    assert_finds(
        &network.audit().await,
        &[Kind::UnbackedClaim],
        "shows no snapshot",
    );
}

#[tokio::test]
async fn one_archive_is_enough_for_an_audit_from_genesis() {
    let ledger = settled_ledger();
    let mut network = pruned(&ledger, [2, 0]);
    network.shards[0][3].snapshot = None;
    let report = network.audit().await;
    assert_finds(
        &report,
        &[],
        "validator 0 of shard 0 has no blocks before 3",
    );
    assert_eq!(report.totals, Network::of(&ledger).audit().await.totals);
}

#[tokio::test]
async fn blocks_that_a_load_prunes_unread_are_a_gap_and_the_rest_are_replayed() {
    let ledger = settled_ledger();
    let (audit, served) = Network::of(&Ledger::new(2, 4)).before_load().await;
    served.replace(pruned(&ledger, [0, 2]));
    let report = audit.after_load().await;
    assert_finds(&report, &[], "Audit passed, with gaps");
    let gap =
        "blocks 1 to 2 of shard 1 were not replayed, as they were pruned before they could be read";
    assert_eq!(
        (&report.gaps[..], report.as_it_went),
        (&[gap.into()][..], false)
    );
    let blocks = ledger.blocks(0).len() + ledger.blocks(1).len();
    assert_eq!(report.totals.blocks as usize, blocks - 2);
}

#[test]
fn every_field_of_a_proof_of_a_balance_is_checked() {
    let ledger = settled_ledger();
    let (chain, address) = (&ledger.chain, ledger.account(0, 0).address());
    let (manifest, chunks) = ledger.snapshot(0, 1);
    let chunks: Vec<_> = (0..)
        .zip(chunks.iter().map(|it| Chunk::clone(it)))
        .collect();
    let path = AccountPath::new(&manifest, address, &chunks);
    let proofs = [
        BalanceProof::new(chain, address, Height(1), &path),
        BalanceProof::at_genesis(chain, address),
    ];
    for (proof, balance) in proofs.iter().zip([999_970, 1_000_000]) {
        assert_eq!(proof.verify(chain).unwrap().account.balance, balance);
        let changes: [fn(&mut BalanceProof); 4] = [
            |it| it.account.balance += 1,
            |it| it.account.nonce += 1,
            |it| it.account.height.0 += 1,
            |it| it.account.shard.0 += 1,
        ];
        for change in changes {
            let mut changed = proof.clone();
            change(&mut changed);
            assert_eq!(changed.verify(chain), Err(BalanceProofError::OtherAccount));
        }
        let address = ledger.account(0, 9).address();
        assert!(
            BalanceProof {
                address,
                ..proof.clone()
            }
            .verify(chain)
            .is_err()
        );
        assert!(proof.verify(&Ledger::new(2, 1).chain).is_err());
    }
}
