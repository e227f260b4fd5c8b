//! Audits of ledgers that a quorum has corrupted: every certificate in them is valid.

use proxima_client::audit::{AuditReport, FindingKind as Kind, MAX_FINDINGS_OF_A_KIND};
use proxima_digest::{Member, SetCommitment};
use proxima_ledger::{
    BatchCommitment, BatchNumber, Body, Certificate, CertifiedBatch, CertifiedBlock,
    CertifiedHeader, Chain, Hash, Header, HeaderVerifier, Height, Item, Lane, LaneItem, Mode,
    Phase, ShardId, Statement, Transfer, ValidatorIndex, VerifiedBatch, View,
};
use proxima_testkit::{Ledger, certify};

use crate::network::{Network, assert_finds, settled_ledger, state_after};

/// What a forged batch that pays out money is found to be.
const UNBACKED_PAYOUT: [Kind; 3] = [Kind::BatchOrigin, Kind::Credit, Kind::Supply];

fn quorum_certificate(chain: &Chain, header: &Header) -> Certificate {
    let statement = Statement {
        height: header.height,
        view: View(0),
        phase: Phase::Commit,
        block: header.hash(chain),
    };
    certify(chain, header.shard, statement, 0..3)
}

/// A batch under a header that its source's validators signed beside their chain.
fn forge(ledger: &Ledger, lane: Lane, number: u64, height: u64, items: Vec<Item>) -> VerifiedBatch {
    let chain = &ledger.chain;
    let mut ids: Vec<_> = items
        .iter()
        .map(|item| LaneItem::new(*item, chain.id()).id())
        .collect();
    ids.sort_unstable();
    let header = Header {
        height: Height(height),
        outbound: vec![BatchCommitment {
            lane,
            number: BatchNumber(number),
            items: SetCommitment::of(ids),
        }],
        ..Header::genesis(chain.id(), lane.source)
    };
    let certified = CertifiedHeader {
        certificate: quorum_certificate(chain, &header),
        header,
    };
    let proof = certified
        .verify(chain)
        .unwrap()
        .lane_proof(lane.destination);
    CertifiedBatch { proof, lane, items }
        .verify(&mut HeaderVerifier::new(chain.clone()))
        .unwrap()
}

/// Gives a shard one more certified block, which applies `batch` whether the rules allow it or not.
fn apply(network: &mut Network, shard: u16, batch: &VerifiedBatch) {
    let state = state_after(
        &network.chain,
        shard,
        &network.shards[usize::from(shard)][0].blocks,
    );
    let run = |batches| state.execute(ValidatorIndex(0), Body::new(Vec::new(), batches));
    let executed = run(vec![batch.clone()]).or_else(|_| run(Vec::new()));
    let executed = executed.unwrap();
    let mut block = executed.to_block();
    block.header.inbound = vec![batch.commitment()];
    block.inbound = vec![batch.certified()];
    let block = CertifiedBlock {
        certificate: quorum_certificate(&network.chain, &block.header),
        block,
    };
    network.rewrite(shard.into(), |blocks| blocks.push(block.clone()));
    for reply in &executed.outbound {
        let header = block.certified_header().verify(&network.chain).unwrap();
        let lane = reply.commitment.lane;
        let batch = CertifiedBatch::new(header.lane_proof(lane.destination), lane, &reply.items);
        for validator in &mut network.shards[usize::from(shard)] {
            validator.outbox.push(batch.clone());
        }
    }
}

fn lane(source: u16, destination: u16, mode: Mode) -> Lane {
    Lane {
        source: ShardId(source),
        destination: ShardId(destination),
        mode,
    }
}

/// Shard 0 debits 10 for shard 1, in a block of its own.
fn debit(ledger: &mut Ledger, mode: Mode) -> Transfer {
    let (from, to) = (ledger.account(0, 0), ledger.account(1, 0).address());
    let transfer = ledger.pay(&from, to, 10, mode);
    ledger.finalize(0, vec![transfer]);
    *transfer.transfer()
}

/// Two shards of four, whose only block is one [`debit`].
fn debited(mode: Mode) -> (Ledger, Transfer) {
    let mut ledger = Ledger::new(2, 4);
    let transfer = debit(&mut ledger, mode);
    (ledger, transfer)
}

/// Audits `ledger` after each lane's destination has applied a forged first batch of these items.
async fn audit_forged(
    ledger: &Ledger,
    batches: impl IntoIterator<Item = (Lane, Vec<Item>)>,
) -> AuditReport {
    let mut network = Network::of(ledger);
    for (lane, items) in batches {
        apply(
            &mut network,
            lane.destination.0,
            &forge(ledger, lane, 1, 1, items),
        );
    }
    network.audit().await
}

#[tokio::test]
async fn two_certified_blocks_at_one_height_are_a_fork() {
    let (other, _) = debited(Mode::Receipt);
    let mut network = Network::of(&settled_ledger());
    network.shards[0][3].blocks = vec![other.blocks(0)[0].certified()];
    assert_finds(
        &network.audit().await,
        &[Kind::Fork],
        "validator 3 of shard 0: block 1",
    );
}

#[tokio::test]
async fn a_transfer_that_no_validator_holds_a_signature_for_stops_the_replay() {
    let mut network = Network::of(&settled_ledger());
    network.rewrite(0, |blocks| blocks[0].block.transfers[1].signature.0[9] ^= 1);
    let report = network.audit().await;
    assert_finds(
        &report,
        &[Kind::Signature],
        "shard 1 could not be replayed past height 0",
    );
}

#[tokio::test]
async fn a_header_that_execution_does_not_give_fails_the_replay() {
    let changes: [(fn(&mut Header), _); 2] = [
        (
            |header| header.state = Hash([1; 32]),
            "does not give its header",
        ),
        (|header| header.parent.0[0] ^= 1, "its parent"),
    ];
    for (change, words) in changes {
        let (ledger, _) = debited(Mode::Digest);
        let mut network = Network::of(&ledger);
        network.rewrite(0, |blocks| {
            change(&mut blocks[0].block.header);
            blocks[0].certificate = quorum_certificate(&ledger.chain, &blocks[0].block.header);
        });
        assert_finds(&network.audit().await, &[Kind::Replay], words);
    }
}

#[tokio::test]
async fn a_batch_applied_twice_is_caught_by_the_lane_check_and_by_the_replay() {
    let (mut ledger, _) = debited(Mode::Digest);
    let batch = ledger.undelivered(1).remove(0);
    ledger.drain();
    let mut network = Network::of(&ledger);
    apply(&mut network, 1, &batch);
    let report = network.audit().await;
    assert_finds(
        &report,
        &[Kind::BatchOrder, Kind::Credit, Kind::Replay],
        "was applied before",
    );
}

#[tokio::test]
async fn a_batch_out_of_order_or_in_the_wrong_shard_fails() {
    let misapplied = &[Kind::BatchOrder, Kind::Replay][..];
    for (version, shard, nth, kinds, words) in [
        (1, 1, 1, misapplied, "before batch 1"),
        (2, 1, 1, misapplied, "before batch 1"),
        (1, 2, 0, misapplied, "ends at another shard"),
        (2, 2, 0, &[Kind::Certificate], "on no lane of its shard"),
    ] {
        let mut ledger = Ledger::of_version(version, 3, 4);
        debit(&mut ledger, Mode::Receipt);
        debit(&mut ledger, Mode::Receipt);
        let mut network = Network::of(&ledger);
        apply(&mut network, shard, &ledger.undelivered(1)[nth]);
        assert_finds(&network.audit().await, kinds, words);
    }
}

#[tokio::test]
async fn the_right_items_from_a_block_outside_the_chain_fail() {
    let (ledger, transfer) = debited(Mode::Receipt);
    let credit = (lane(0, 1, Mode::Receipt), vec![Item::Credit(transfer)]);
    let report = audit_forged(&ledger, [credit]).await;
    assert_finds(&report, &[Kind::BatchOrigin], "not in the source's chain");
}

#[tokio::test]
async fn a_dropped_credit_shows_in_the_supply() {
    let (ledger, _) = debited(Mode::Receipt);
    let report = audit_forged(&ledger, [(lane(0, 1, Mode::Receipt), Vec::new())]).await;
    assert_finds(&report, &[Kind::BatchOrigin, Kind::Supply], "hold 7999990");
}

#[tokio::test]
async fn a_payout_with_no_open_debit_fails_although_the_ledger_accepts_it() {
    let (mut ledger, settled) = debited(Mode::Digest);
    ledger.drain();
    let never_debited = Transfer {
        nonce: 1,
        ..settled
    };
    let cases = [
        (lane(0, 1, Mode::Receipt), Item::Credit(never_debited)),
        (lane(0, 1, Mode::Receipt), Item::Credit(settled)),
        (lane(0, 1, Mode::TwoPhase), Item::Commit(settled)),
        (lane(1, 0, Mode::Receipt), Item::Refund(settled)),
    ];
    for (lane, item) in cases {
        let report = audit_forged(&ledger, [(lane, vec![item])]).await;
        assert_finds(&report, &UNBACKED_PAYOUT, "hold 8000010");
        assert_eq!(report.findings.len(), 3, "{report}");
        assert_eq!(
            serde_json::to_value(&report).unwrap()["findings"][0]["kind"],
            "batch_origin"
        );
    }
}

#[tokio::test]
async fn an_abort_of_a_transfer_that_was_credited_fails() {
    let (ledger, transfer) = debited(Mode::TwoPhase);
    let refusal = Item::Vote {
        id: transfer.id(ledger.chain.id()),
        accept: false,
    };
    let batches = [
        (lane(0, 1, Mode::Receipt), vec![Item::Credit(transfer)]),
        (lane(1, 0, Mode::TwoPhase), vec![refusal]),
    ];
    let report = audit_forged(&ledger, batches).await;
    assert_finds(&report, &UNBACKED_PAYOUT, "shard 0, block 2: it pays out");
}

#[tokio::test]
async fn blocks_that_depend_on_each_other_end_the_audit() {
    let batches = [(1, 0), (0, 1)].map(|(from, to)| (lane(from, to, Mode::Receipt), Vec::new()));
    let report = audit_forged(&Ledger::new(2, 4), batches).await;
    assert_finds(
        &report,
        &[Kind::BatchOrigin],
        "itself depends on this block",
    );
}

#[tokio::test]
async fn a_flood_of_findings_is_counted_and_not_listed() {
    let (ledger, transfer) = debited(Mode::Digest);
    let forged = (1..=50).map(|nonce| Item::Credit(Transfer { nonce, ..transfer }));
    let report = audit_forged(&ledger, [(lane(0, 1, Mode::Receipt), forged.collect())]).await;
    assert_eq!(
        report.findings_omitted as usize,
        50 - MAX_FINDINGS_OF_A_KIND
    );
    assert_finds(&report, &UNBACKED_PAYOUT, "And 30 more");
}
