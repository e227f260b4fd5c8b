use std::sync::Arc;

use proxima_ledger::{
    BlockHash, Certificate, CertificateError, Chain, Genesis, HeaderVerifier, Height, Phase,
    Protocol, ShardId, Signers, Statement, ValidatorIndex, View, codec,
};
use proxima_testkit::{Ledger, certify, genesis};

const SHARD: ShardId = ShardId(0);

fn chain(protocol: Protocol) -> Arc<Chain> {
    Chain::new(Genesis {
        protocol,
        ..genesis(2, 4)
    })
    .unwrap()
}

fn votes(chain: &Chain, phase: Phase, signers: u32) -> Certificate {
    let statement = Statement {
        height: Height(5),
        view: View(1),
        phase,
        block: BlockHash([3; 32]),
    };
    certify(chain, SHARD, statement, 0..signers)
}

#[test]
fn genesis_decides_which_certificates_are_final() {
    for protocol in [Protocol::Proxima, Protocol::HotStuff, Protocol::Pbft] {
        let chain = chain(protocol);
        let is_final = |phase, signers| {
            votes(&chain, phase, signers)
                .verify_final(&chain, SHARD)
                .is_ok()
        };
        assert!(is_final(Phase::Commit, 3));
        assert!(!is_final(Phase::Commit, 2));
        assert!(!is_final(Phase::Prepare, 3));
        assert!(!is_final(Phase::PreCommit, 4));
        assert_eq!(is_final(Phase::Prepare, 4), protocol == Protocol::Proxima);
    }
}

#[test]
fn a_vote_counts_for_its_own_kind_chain_shard_height_view_and_block() {
    let own = chain(Protocol::Proxima);
    let certificate = votes(&own, Phase::Commit, 3);
    let changes: [fn(&mut Statement); 4] = [
        |statement| statement.phase = Phase::Prepare,
        |statement| statement.height = Height(6),
        |statement| statement.view = View(2),
        |statement| statement.block = BlockHash([4; 32]),
    ];
    for change in changes {
        let mut moved = certificate.clone();
        change(&mut moved.statement);
        assert_eq!(
            moved.verify_quorum(&own, SHARD),
            Err(CertificateError::Signature)
        );
    }
    assert_eq!(
        certificate.verify_quorum(&own, ShardId(1)),
        Err(CertificateError::Signature)
    );
    // The same keys under another genesis.
    assert_eq!(
        certificate.verify_quorum(&chain(Protocol::Pbft), SHARD),
        Err(CertificateError::Signature)
    );
    assert_eq!(
        certificate.verify_quorum(&own, ShardId(2)),
        Err(CertificateError::UnknownShard(ShardId(2)))
    );
}

#[test]
fn a_bitmap_must_be_exact() {
    let chain = chain(Protocol::Proxima);
    let with_signers = |size, members: &[u32]| {
        let signers = Signers::new(size, members.iter().copied().map(ValidatorIndex));
        Certificate {
            signers,
            ..votes(&chain, Phase::Commit, 2)
        }
        .verify_final(&chain, SHARD)
    };
    assert_eq!(with_signers(8, &[0, 1, 7]), Err(CertificateError::Bitmap));
    assert_eq!(with_signers(16, &[0, 1, 2]), Err(CertificateError::Bitmap));
    assert_eq!(with_signers(0, &[]), Err(CertificateError::Bitmap));
    assert_eq!(
        with_signers(4, &[0, 1, 2]),
        Err(CertificateError::Signature)
    );
}

#[test]
fn a_certificate_vouches_for_one_header_even_through_the_cache() {
    let mut ledger = Ledger::new(1, 4);
    let genuine = ledger.finalize(0, Vec::new()).certified_header();
    let mut verifier = HeaderVerifier::new(ledger.chain.clone());
    verifier.verify(genuine.clone()).unwrap();

    let mut other_header = genuine.clone();
    other_header.header.state.0[0] ^= 1;
    assert_eq!(
        verifier.verify(other_header),
        Err(CertificateError::OtherBlock)
    );

    let mut bad_certificate = genuine.clone();
    bad_certificate.certificate.signature.0[20] ^= 1;
    assert_eq!(
        verifier.verify(bad_certificate).unwrap().certificate(),
        &genuine.certificate
    );
}

#[test]
fn a_decoded_bitmap_is_counted_and_sends_no_count() {
    let signers = Signers::new(12, [0, 3, 3, 11, 12].map(ValidatorIndex));
    let bytes = codec::encode(&signers);
    assert_eq!(bytes[1..], [2, 0, 0, 0, 0b1001, 0b1000]);
    let decoded: Signers = codec::decode(&bytes).unwrap();
    assert_eq!((signers.count(), decoded.count()), (3, 3));
}
