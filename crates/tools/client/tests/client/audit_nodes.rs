//! Audits of a sound ledger, served by validators that are honest, unlucky or lying.

use std::time::Duration;

use proxima_client::{
    Cluster,
    audit::{FindingKind as Kind, Options, Start, Totals, audit},
};
use proxima_ledger::{BlockHash, Height, Mode, Phase, ShardId, Statement, Transfer};
use proxima_testkit::{Ledger, certify};

use crate::network::{Behaviour, EVERYONE, Network, assert_finds, settled_ledger};

fn settled() -> Network {
    Network::of(&settled_ledger())
}

#[tokio::test]
async fn a_clean_ledger_passes_at_every_step_of_payments_refunds_and_aborts() {
    let mut ledger = Ledger::new(2, 4);
    let from = ledger.account(0, 0);
    let (known, unknown) = (
        ledger.account(1, 0).address(),
        ledger.account(1, 9).address(),
    );
    let mut transfers = Vec::new();
    for mode in Mode::ALL {
        transfers.push(ledger.pay(&from, known, 100, mode));
        let refused = Transfer {
            existing_only: true,
            ..ledger.draft(&from, unknown, 1, mode)
        };
        transfers.push(ledger.sign(&from, refused));
    }
    transfers.push(ledger.pay(&from, ledger.account(0, 1).address(), 7, Mode::Digest));
    transfers.push(ledger.pay(&from, known, 5_000_000, Mode::Digest));

    // The shard that moves, then the value in escrow, the value in flight and the open debits.
    let steps = [
        (0, 101, 202, 6),
        (1, 101, 2, 4),
        (0, 0, 100, 1),
        (1, 0, 0, 0),
        (0, 0, 0, 0),
    ];
    for (shard, escrow, in_flight, open) in steps {
        ledger.finalize(shard, std::mem::take(&mut transfers));
        let report = Network::of(&ledger).audit().await;
        assert_finds(&report, &[], "Audit passed");
        let totals = &report.totals;
        assert_eq!(
            (
                totals.value_in_escrow,
                totals.value_in_flight,
                totals.transfers_in_flight
            ),
            (escrow, in_flight, open)
        );
        assert_eq!((totals.transfers, report.notes.len()), (8, 0), "{report}");
    }
}

#[tokio::test]
async fn direct_urls_give_the_same_report_as_the_gateway() {
    let ledger = settled_ledger();
    let url = Network::of(&ledger).serve().await;
    let urls = [0, 1].map(|shard| {
        (0..4)
            .map(|index| format!("{url}/own/{shard}/{index}/"))
            .collect()
    });
    let report = audit(
        ledger.chain.clone(),
        &Cluster::direct(&url, &urls, &[]).unwrap(),
        Options::default(),
        Start::Earliest,
    )
    .await;
    assert_eq!(report, Network::of(&ledger).audit().await);
    let expected = Totals {
        heights: vec![ledger.state(0).height(), ledger.state(1).height()],
        blocks: (ledger.blocks(0).len() + ledger.blocks(1).len()) as u64,
        transfers: 6,
        validators: 8,
        balances_compared: 32,
        value_in_accounts: 8_000_000,
        supply: 8_000_000,
        ..report.totals.clone()
    };
    assert_eq!(report.totals, expected);
    let json = serde_json::to_value(&report).unwrap();
    assert_eq!(
        (&json["ok"], &json["totals"]["supply"]),
        (&true.into(), &"8000000".into())
    );
}

#[tokio::test]
async fn the_cut_grows_to_hold_the_source_of_every_applied_batch() {
    for shard in [0, 1] {
        let report = settled()
            .with_behaviour(shard, EVERYONE, Behaviour::FirstSeenAt(0))
            .audit()
            .await;
        assert_finds(&report, &[], "0 in flight");
        assert_eq!(report.totals, settled().audit().await.totals);
    }
}

#[tokio::test]
async fn other_certificates_for_the_same_blocks_are_agreement() {
    let mut network = settled();
    let chain = network.chain.clone();
    for block in &mut network.shards[1][2].blocks {
        let fast = Statement {
            phase: Phase::Prepare,
            ..block.certificate.statement
        };
        block.certificate = certify(&chain, ShardId(1), fast, 0..4);
        for batch in &mut block.block.inbound {
            let proof = &mut batch.proof.certificate;
            *proof = certify(&chain, ShardId(0), proof.statement, 1..4);
        }
    }
    assert_finds(&network.audit().await, &[], "8 validators agree");
}

#[tokio::test]
async fn validators_that_are_behind_down_or_dying_are_notes() {
    let mut network = (settled().with_behaviour(0, &[0], Behaviour::Down))
        .with_behaviour(1, &[0], Behaviour::DiesAfterStatus)
        .with_behaviour(1, &[1], Behaviour::BusyAtFirst);
    network.shards[0][1].blocks.truncate(1);
    let report = network.audit().await;
    assert_finds(&report, &[], "6 validators agree");
    assert_finds(&report, &[], "validator 0 of shard 0 was left out");
    assert_finds(&report, &[], "validator 0 of shard 1 was left out");
    assert_finds(
        &report,
        &[],
        "validator 1 of shard 0 was behind, at height 1 of",
    );
}

#[tokio::test]
async fn a_shard_with_no_reachable_validator_fails() {
    for behaviour in [Behaviour::Down, Behaviour::DiesAfterStatus] {
        let report = settled()
            .with_behaviour(1, EVERYONE, behaviour)
            .audit()
            .await;
        assert_finds(&report, &[Kind::Unreachable], "no validator of shard 1");
    }
}

#[tokio::test]
async fn a_cluster_that_leaves_out_a_shard_fails() {
    let ledger = Ledger::new(2, 1);
    let url = Network::of(&ledger).serve().await;
    let cluster = Cluster::direct(&url, &[vec![format!("{url}/own/0/0")]], &[]).unwrap();
    assert_finds(
        &audit(ledger.chain, &cluster, Options::default(), Start::Earliest).await,
        &[Kind::Unreachable],
        "no URL is known",
    );
}

#[tokio::test]
async fn a_node_in_the_wrong_seat_or_of_another_chain_fails() {
    let report = settled()
        .with_behaviour(0, &[3], Behaviour::ClaimsIndex(2))
        .audit()
        .await;
    assert_finds(&report, &[Kind::Identity], "says that it is validator 2");

    let url = settled().serve().await;
    let cluster = Cluster::direct(&url, &[vec![format!("{url}/own/0/0")]], &[]).unwrap();
    let report = audit(
        Ledger::new(1, 1).chain,
        &cluster,
        Options::default(),
        Start::Earliest,
    )
    .await;
    assert_finds(&report, &[Kind::Identity], "this genesis is of chain");
}

#[tokio::test]
async fn a_claim_that_is_not_backed_fails() {
    let cases = [
        (Behaviour::ClaimsHeight(u64::MAX), "does not serve block"),
        (
            Behaviour::ClaimsHeight(0),
            "at height 0, where the block is",
        ),
        (
            Behaviour::ClaimsHash(BlockHash([7; 32])),
            "it claims hash 0707",
        ),
        (Behaviour::WithholdsBlocks, "fails to answer"),
        (Behaviour::BackdatesAccounts, "as of height 0"),
    ];
    for (behaviour, words) in cases {
        let report = settled().with_behaviour(0, &[2], behaviour).audit().await;
        assert_finds(&report, &[Kind::UnbackedClaim], words);
        assert!(
            report.findings[0]
                .message
                .starts_with("validator 2 of shard 0")
        );
        assert_eq!(
            report.totals.transfers, 6,
            "the others' chain is still replayed"
        );
    }
    let mut network = settled();
    network.shards[0][2].blocks.swap(0, 1);
    assert_finds(
        &network.audit().await,
        &[Kind::UnbackedClaim],
        "in its place",
    );
}

#[tokio::test]
async fn a_bad_copy_is_found_whichever_validator_serves_it() {
    for index in [0, 3] {
        for kind in [Kind::Certificate, Kind::Contents, Kind::Signature] {
            let mut network = settled();
            let block = &mut network.shards[0][index].blocks[0];
            match kind {
                Kind::Certificate => {
                    block.certificate = certify(
                        &network.chain,
                        ShardId(0),
                        block.certificate.statement,
                        0..2,
                    );
                }
                Kind::Contents => block.block.transfers.truncate(2),
                _ => block.block.transfers[0].signature.0[0] ^= 1,
            }
            let report = network.audit().await;
            assert_finds(
                &report,
                &[kind],
                &format!("validator {index} of shard 0: block 1"),
            );
            assert_eq!((report.totals.validators, report.totals.transfers), (7, 6));
        }
    }
}

#[tokio::test]
async fn a_bad_copy_of_an_inbound_batch_is_found() {
    let mut network = settled();
    let [certificate, items, missing, _] = &mut network.shards[1][..] else {
        unreachable!()
    };
    // The second batch has the same source header as the first, whose certificate is sound.
    let proof = &mut certificate.blocks[0].block.inbound[1].proof.certificate;
    *proof = certify(&network.chain, ShardId(1), proof.statement, 0..3);
    items.blocks[0].block.inbound[0].items.clear();
    missing.blocks[0].block.inbound.pop();
    let report = network.audit().await;
    assert_finds(
        &report,
        &[Kind::Certificate, Kind::Contents],
        "its batch on lane",
    );
    assert_eq!(report.findings.len(), 3, "{report}");
}

#[tokio::test]
async fn a_served_balance_that_the_replay_does_not_give_fails() {
    let ledger = settled_ledger();
    let address = ledger.account(1, 1).address();
    let report = Network::of(&ledger)
        .with_behaviour(1, &[3], Behaviour::Inflates(address))
        .audit()
        .await;
    assert_finds(&report, &[Kind::Balance], "balance 1000031 and nonce 0");
    assert_eq!(report.findings.len(), 1);
}

#[tokio::test]
async fn a_batch_whose_source_block_nobody_serves_fails() {
    let mut network = settled();
    network.rewrite(0, Vec::clear);
    network.patience = Duration::from_secs(3);
    let report = network.audit().await;
    assert_finds(&report, &[Kind::BatchOrigin], "serve no block past 0");
    assert_eq!(report.totals.heights, [Height(0), Height(0)]);
}

#[tokio::test]
async fn a_validator_that_serves_no_balances_while_it_catches_up_is_a_note() {
    let mut network = settled().with_behaviour(0, &[1], Behaviour::Syncing);
    network.patience = Duration::from_secs(4);
    assert_finds(&network.audit().await, &[], "later (syncing)");
}
