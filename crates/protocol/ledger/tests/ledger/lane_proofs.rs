//! How each chain version hashes a header, and what a lane proof shows of one.

use std::{collections::BTreeSet, sync::Arc};

use proxima_digest::sha256;
use proxima_ledger::{
    BatchError, BatchNumber, BlockError, CHAIN_VERSIONS, CertificateError, CertifiedHeader,
    FinalBlock, Header, HeaderVerifier, Lane, LaneHeader, LaneProof, Mode, ShardId, ShortHeader,
    Snapshot, State, Statement, VoteSignature, codec,
    snapshot::{CertifiedManifest, SnapshotError},
};
use proxima_testkit::{Ledger, certify};

/// No power of two, so that paths differ in length.
const SHARDS: u16 = 5;
const HUB: ShardId = ShardId(0);

fn lane(source: u16, destination: u16, mode: Mode) -> Lane {
    Lane {
        source: ShardId(source),
        destination: ShardId(destination),
        mode,
    }
}

fn finalize_payments(ledger: &mut Ledger, from: u16, payments: &[(u16, Mode)]) -> FinalBlock {
    let sender = ledger.account(from, 0);
    let transfers = payments.iter().map(|&(to, mode)| {
        let recipient = ledger.account(to, 0).address();
        ledger.pay(&sender, recipient, 1, mode)
    });
    let transfers = transfers.collect();
    ledger.finalize(from, transfers)
}

/// A block of the hub that applies batches of shards 1 and 2, and emits some for shards 1 and 4.
fn busy_block(version: u8) -> (Ledger, FinalBlock) {
    let mut ledger = Ledger::of_version(version, SHARDS, 1);
    for source in [1, 1, 2] {
        finalize_payments(&mut ledger, source, &[(0, Mode::Receipt)]);
    }
    let payments = [(1, Mode::Receipt), (1, Mode::Digest), (4, Mode::Receipt)];
    let block = finalize_payments(&mut ledger, 0, &payments);
    (ledger, block)
}

fn verify(ledger: &Ledger, proof: LaneProof) -> Result<(), CertificateError> {
    let mut verifier = HeaderVerifier::new(ledger.chain.clone());
    verifier.verify_lanes(proof).map(drop)
}

#[test]
fn a_proof_says_what_the_header_does_of_the_lanes_between_its_two_shards() {
    for version in CHAIN_VERSIONS {
        let (ledger, block) = busy_block(version);
        let header = &block.executed.header;
        let verified = block.certified_header().verify(&ledger.chain).unwrap();
        for other in ledger.chain.shards().skip(1) {
            let proof = block.lane_proof(other);
            assert_eq!(verified.lane_proof(other), proof);
            let decoded: LaneProof = codec::decode(&codec::encode(&proof)).unwrap();
            assert_eq!(decoded, proof);
            assert_eq!(verify(&ledger, decoded), Ok(()));
            let shown = proof.header;
            assert_eq!(shown.check_is_for(&ledger.chain, other), Ok(()));
            for lane in Lane::between(HUB, other) {
                assert_eq!(shown.cursor(lane), Some(header.sent.get(lane)));
                assert_eq!(shown.outbound_on(lane).as_ref(), header.outbound_on(lane));
            }
            for lane in Lane::between(other, HUB) {
                assert_eq!(shown.cursor(lane), Some(header.applied.get(lane)));
                let applied = header.inbound.iter().filter(|batch| batch.lane == lane);
                assert!(shown.inbound_on(lane).iter().eq(applied));
            }
            assert_eq!(shown.cursor(lane(1, 2, Mode::Receipt)), None);
        }
        let (shown, busy) = (block.lane_proof(ShardId(1)), lane(1, 0, Mode::Receipt));
        assert_eq!(shown.header.cursor(busy), Some(BatchNumber(2)));
        assert_eq!(shown.header.inbound_on(busy).len(), 2);
    }
}

#[test]
fn version_1_hashes_and_sends_the_whole_header() {
    let (_, block) = busy_block(1);
    let bytes = codec::encode(&block.executed.header);
    let tagged = [b"proxima/header/v1", &bytes[1..]].concat();
    assert_eq!(block.executed.hash.0, sha256(&tagged));
    assert_eq!(
        codec::encode(&block.lane_proof(ShardId(1))),
        codec::encode(&block.certified_header())
    );
}

#[test]
fn a_proof_grows_with_the_depth_of_the_tree_and_not_with_other_lanes() {
    let proof_bytes = |shards| {
        let mut ledger = Ledger::new(shards, 1);
        let payments = Vec::from_iter((1..shards).map(|to| (to, Mode::Receipt)));
        let block = finalize_payments(&mut ledger, 0, &payments);
        codec::encode(&block.lane_proof(ShardId(1))).len()
    };
    assert_eq!(proof_bytes(16), proof_bytes(2) + 3 * 32);
}

#[test]
fn a_proof_of_the_other_versions_form_is_refused() {
    let ((first, _), (second, block)) = (busy_block(1), busy_block(2));
    let whole = LaneProof {
        header: LaneHeader::Whole(Arc::new(block.executed.header.clone())),
        certificate: block.certificate.clone(),
    };
    let refusal = Err(CertificateError::ProofForm);
    assert_eq!(whole.header.check_is_for(&second.chain, HUB), refusal);
    assert_eq!(verify(&second, whole), refusal);
    assert_eq!(verify(&first, block.lane_proof(ShardId(1))), refusal);
}

#[test]
fn one_shards_leaf_shows_nothing_of_anothers_lanes() {
    let (ledger, block) = busy_block(2);
    let mut batch = block.certified_batch(&block.executed.outbound[0]);
    assert_eq!(batch.lane, lane(0, 1, Mode::Receipt));
    let (shown, other) = (&batch.proof.header, ShardId(4));
    assert_eq!(shown.cursor(lane(0, 4, Mode::Receipt)), None);
    assert_eq!(shown.cursor(lane(2, 0, Mode::Receipt)), None);
    assert_eq!(shown.inbound_on(lane(2, 0, Mode::Receipt)), []);
    assert_eq!(
        shown.check_is_for(&ledger.chain, other),
        Err(CertificateError::OtherLeaf(other))
    );
    batch.lane.destination = other;
    let refusal = BatchError::NotInHeader(batch.lane);
    let mut verifier = HeaderVerifier::new(ledger.chain.clone());
    assert_eq!(batch.verify(&mut verifier).unwrap_err(), refusal);
}

#[test]
fn an_altered_proof_fails_even_if_its_block_is_remembered() {
    let (ledger, block) = busy_block(2);
    let mut verifier = HeaderVerifier::new(ledger.chain.clone());
    verifier.verify(block.certified_header()).unwrap();
    let changes: [fn(&mut ShortHeader); 12] = [
        |it| it.shard = ShardId(2),
        |it| it.height = it.height.next(),
        |it| it.rest.0[0] ^= 1,
        |it| it.leaf.shard = ShardId(3),
        |it| it.leaf.shard = ShardId(SHARDS),
        |it| it.leaf.inbound.clear(),
        |it| it.leaf.outbound[0].items.root[0] ^= 1,
        |it| it.leaf.applied[0].1 = BatchNumber(3),
        |it| it.leaf.sent.clear(),
        |it| it.path[1][0] ^= 1,
        |it| it.path.truncate(2),
        |it| it.path.push([0; 32]),
    ];
    for (nth, change) in changes.into_iter().enumerate() {
        let mut proof = block.lane_proof(ShardId(1));
        let LaneHeader::Short(short) = &mut proof.header else {
            panic!("version 2 cuts short headers")
        };
        change(short);
        let verdict = verifier.verify_lanes(proof);
        assert_eq!(verdict, Err(CertificateError::OtherBlock), "change {nth}");
    }
}

#[test]
fn one_pairing_serves_all_the_proofs_of_a_block() {
    for version in CHAIN_VERSIONS {
        let (ledger, block) = busy_block(version);
        let other_block = &ledger.blocks(1)[0];
        let cuts = [(&block, 1), (&block, 4), (other_block, 0)];
        let genuine = cuts.map(|(block, other)| block.lane_proof(ShardId(other)));
        let count_known = |verifier: &mut HeaderVerifier| {
            let is_known = |proof: &&LaneProof| {
                let mut unsigned = LaneProof::clone(proof);
                unsigned.certificate.signature = VoteSignature([0; 96]);
                (verifier.verify_lanes(unsigned)).is_ok_and(|it| it.certified() == **proof)
            };
            genuine.iter().filter(is_known).count()
        };
        let mut verifier = HeaderVerifier::new(ledger.chain.clone());
        assert_eq!(count_known(&mut verifier), 0);
        verifier.verify_lanes(genuine[0].clone()).unwrap();
        assert_eq!(count_known(&mut verifier), 2);

        let mut verifier = HeaderVerifier::new(ledger.chain.clone());
        verifier.verify_ahead(
            genuine
                .iter()
                .map(|it| (it.header.shard(), &it.certificate)),
        );
        assert_eq!(count_known(&mut verifier), 3);
    }
}

#[test]
fn a_remembered_certificate_of_one_shard_proves_no_block_of_another() {
    let (ledger, block) = busy_block(2);
    let usurpers = [ShardId(1), ShardId(2)];
    let statement = block.certificate.statement;
    let certificates = usurpers.map(|shard| certify(&ledger.chain, shard, statement, [0]));
    let mut verifier = HeaderVerifier::new(ledger.chain.clone());
    verifier.verify_ahead(usurpers.into_iter().zip(&certificates));
    let proof = LaneProof {
        certificate: certificates[0].clone(),
        ..block.lane_proof(ShardId(1))
    };
    assert_eq!(
        verifier.verify_lanes(proof),
        Err(CertificateError::Signature)
    );
}

/// Each puts an entry out of order, or where no leaf would hold it.
const MALFORMATIONS: [fn(&mut Header); 10] = [
    |it| it.inbound.swap(0, 1),
    |it| it.inbound.rotate_right(1),
    |it| it.outbound.rotate_right(1),
    |it| it.outbound.push(it.outbound[2]),
    |it| it.inbound[2].lane.destination = ShardId(3),
    |it| it.outbound[2].lane.destination = ShardId(SHARDS),
    |it| _ = it.applied.advance(lane(1, 2, Mode::Receipt)),
    |it| _ = it.applied.advance(lane(SHARDS, 0, Mode::Receipt)),
    |it| _ = it.sent.advance(lane(1, 0, Mode::Receipt)),
    |it| _ = it.sent.advance(lane(0, 0, Mode::Receipt)),
];

#[test]
fn no_two_headers_share_a_hash() {
    let (ledger, block) = busy_block(2);
    let changes: [fn(&mut Header); 13] = [
        |_| {},
        |it| it.height = it.height.next(),
        |it| it.parent.0[0] ^= 1,
        |it| it.proposer = it.proposer.next(),
        |it| it.transfers.count += 1,
        |it| it.outcomes.0[0] ^= 1,
        |it| it.state.0[0] ^= 1,
        |it| it.inbound[2].lane.source = ShardId(3),
        |it| it.inbound[2].lane.mode = Mode::Digest,
        |it| it.outbound[2].number = BatchNumber(9),
        |it| it.outbound[2].items.count += 1,
        |it| _ = it.applied.advance(lane(3, 0, Mode::TwoPhase)),
        |it| _ = it.sent.advance(lane(0, 3, Mode::TwoPhase)),
    ];
    let hashes = changes.iter().chain(&MALFORMATIONS).map(|change| {
        let mut header = block.executed.header.clone();
        change(&mut header);
        header.hash(&ledger.chain)
    });
    let hashes: BTreeSet<_> = hashes.collect();
    assert_eq!(hashes.len(), changes.len() + MALFORMATIONS.len());
    assert!(hashes.contains(&block.executed.hash));
}

#[test]
fn a_malformed_header_is_refused_even_with_a_quorums_certificate() {
    let (ledger, block) = busy_block(2);
    let (chain, (manifest, _)) = (&ledger.chain, ledger.snapshot(0, 1));
    let refusal = CertificateError::MalformedHeader;
    for change in MALFORMATIONS {
        let mut certified = block.certified();
        change(&mut certified.block.header);
        let statement = Statement {
            block: certified.block.header.hash(chain),
            ..block.certificate.statement
        };
        certified.certificate = certify(chain, HUB, statement, [0]);
        let tip: CertifiedHeader = certified.certified_header();

        let mut verifier = HeaderVerifier::new(chain.clone());
        assert_eq!(verifier.verify(tip.clone()), Err(refusal.clone()));
        let mut state = State::genesis(chain.clone(), HUB).unwrap();
        assert_eq!(
            state.replay(certified, &mut verifier).unwrap_err(),
            BlockError::Certificate(refusal.clone())
        );
        let snapshot = Snapshot {
            tip: tip.header.clone(),
            ..state.snapshot()
        };
        assert!(State::restore(chain.clone(), snapshot).is_none());
        let mut twin = CertifiedManifest::clone(manifest.certified());
        twin.manifest.tip = tip;
        assert_eq!(twin.verify_own(chain), Err(SnapshotError::OtherSnapshot));
    }
}
