//! The cheaper ways to check a certificate accept just what the BLS library's own check does.

use blst::{
    BLST_ERROR,
    min_pk::{PublicKey, Signature},
};
use proxima_ledger::{
    Certificate, CertificateError, CertifiedHeader, Chain, HeaderVerifier, OwnVote, ShardId,
    Signer, Signers, Statement, ValidatorIndex, View, VoteSignature,
};
use proxima_testkit::{Ledger, certify, validator_secret};

const SHARD: ShardId = ShardId(0);
const SUITE: &[u8] = b"BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_";

fn reference_accepts(chain: &Chain, certificate: &Certificate) -> bool {
    let members = &chain.genesis().shards[0].validators;
    let key = |signer: ValidatorIndex| PublicKey::uncompress(&members[signer.0 as usize].vote.0);
    let keys: Vec<_> = certificate.signers.iter().flat_map(key).collect();
    let message = certificate.statement.message(chain.id(), SHARD);
    Signature::uncompress(&certificate.signature.0).is_ok_and(|signature| {
        signature.fast_aggregate_verify(true, &message, SUITE, &Vec::from_iter(&keys))
            == BLST_ERROR::BLST_SUCCESS
    })
}

fn own_vote(chain: &Chain, statement: Statement) -> OwnVote {
    let signer = ValidatorIndex(3);
    let message = statement.message(chain.id(), SHARD);
    OwnVote {
        signer,
        statement,
        signature: validator_secret(SHARD, signer).signer().sign_vote(&message),
    }
}

/// A point of the curve that is outside the group, as nearly all are.
fn stray_point() -> VoteSignature {
    let with_x = |x| {
        let mut bytes = [0; 96];
        (bytes[0], bytes[95]) = (0x80, x);
        bytes
    };
    let is_stray =
        |bytes: &[u8; 96]| Signature::uncompress(bytes).is_ok_and(|it| !it.subgroup_check());
    VoteSignature((0..=u8::MAX).map(with_x).find(is_stray).unwrap())
}

/// Certificates of validators 0 to 2 that differ from `genuine`, and are all invalid.
fn forgeries(chain: &Chain, genuine: &Certificate) -> Vec<Certificate> {
    let (mut negated, mut infinity) = (genuine.signature, VoteSignature([0; 96]));
    negated.0[0] ^= 0x20;
    infinity.0[0] = 0xc0;
    let scheme = chain.committee(SHARD).unwrap().scheme();
    let other_view = Statement {
        view: View(9),
        ..genuine.statement
    };
    let signatures = [
        negated,
        infinity,
        VoteSignature([0xff; 96]),
        stray_point(),
        (scheme.aggregate(&[genuine.signature, stray_point()])).unwrap(),
        own_vote(chain, genuine.statement).signature,
        certify(chain, SHARD, genuine.statement, 1..4).signature,
        certify(chain, SHARD, other_view, 0..3).signature,
    ];
    let forge = |signature| Certificate {
        signature,
        ..genuine.clone()
    };
    signatures.map(forge).into()
}

/// The first block of each of three shards.
fn final_headers() -> (Ledger, Vec<CertifiedHeader>) {
    let mut ledger = Ledger::new(3, 4);
    let headers = (0..3).map(|shard| ledger.finalize(shard, Vec::new()).certified_header());
    let headers = headers.collect();
    (ledger, headers)
}

/// How many of the headers a verifier takes for proven after one check of them all.
fn count_learnt(ledger: &Ledger, proofs: &[CertifiedHeader]) -> usize {
    let mut verifier = HeaderVerifier::new(ledger.chain.clone());
    verifier.verify_ahead(proofs.iter().map(|it| (it.header.shard, &it.certificate)));
    let is_known = |proof: &&CertifiedHeader| {
        let mut unsigned = CertifiedHeader::clone(proof);
        unsigned.certificate.signature = VoteSignature([0; 96]);
        verifier.verify(unsigned).is_ok()
    };
    proofs.iter().filter(is_known).count()
}

#[test]
fn a_check_alone_or_beside_an_own_vote_agrees_with_the_library() {
    let (ledger, headers) = final_headers();
    let (chain, genuine) = (&ledger.chain, &headers[0].certificate);
    let elsewhere = Statement {
        view: View(9),
        ..genuine.statement
    };
    let own_votes = [genuine.statement, elsewhere].map(|it| own_vote(chain, it));
    for case in [vec![genuine.clone()], forgeries(chain, genuine)].concat() {
        assert_eq!(reference_accepts(chain, &case), case == *genuine);
        let expected = (case == *genuine).then_some(());
        let expected = expected.ok_or(CertificateError::Signature);
        assert_eq!(case.verify_quorum(chain, SHARD), expected);
        for own in &own_votes {
            assert_eq!(case.verify_quorum_beside(Some(own), chain, SHARD), expected);
        }
    }
}

#[test]
fn an_own_vote_does_not_stand_in_for_a_quorum() {
    let (ledger, headers) = final_headers();
    let (chain, statement) = (&ledger.chain, headers[0].certificate.statement);
    let (own, few) = (
        own_vote(chain, statement),
        certify(chain, SHARD, statement, 2..4),
    );
    let (found, needed) = (2, 3);
    assert_eq!(
        few.verify_quorum_beside(Some(&own), chain, SHARD),
        Err(CertificateError::TooFewSigners { found, needed })
    );
}

#[test]
fn headers_that_are_checked_together_all_pass_or_none_does() {
    let (ledger, genuine) = final_headers();
    assert_eq!(count_learnt(&ledger, &genuine), 3);
    let (chain, first) = (&ledger.chain, &genuine[0].certificate);
    let mut cases = forgeries(chain, first);
    cases.push(certify(chain, SHARD, first.statement, 0..2));
    cases.push(Certificate {
        signers: Signers::new(16, first.signers.iter()),
        ..first.clone()
    });
    for certificate in cases {
        let mut proofs = genuine.clone();
        proofs[0].certificate = certificate;
        // The first has no coefficient.
        for _ in 0..proofs.len() {
            assert_eq!(count_learnt(&ledger, &proofs), 0);
            proofs.rotate_right(1);
        }
    }
    let mut proofs = genuine;
    proofs[2].header.state.0[0] ^= 1;
    // Its certificate is sound, and proves only the header that it names.
    assert_eq!(count_learnt(&ledger, &proofs), 2);
}

#[test]
fn signatures_with_the_right_sum_do_not_pass_together() {
    let (ledger, genuine) = final_headers();
    for (one, other) in [(0, 1), (0, 2), (1, 2)] {
        let mut swapped = genuine.clone();
        swapped[one].certificate.signature = genuine[other].certificate.signature;
        swapped[other].certificate.signature = genuine[one].certificate.signature;
        assert_eq!(count_learnt(&ledger, &swapped), 0);
    }
}

#[test]
fn more_headers_than_one_miller_loop_holds_pass_together() {
    let mut ledger = Ledger::new(1, 1);
    let headers = (0..17).map(|_| ledger.finalize(0, Vec::new()).certified_header());
    let headers: Vec<_> = headers.collect();
    for count in [2, 7, 8, 16, 17] {
        assert_eq!(count_learnt(&ledger, &headers[..count]), count);
    }
}
