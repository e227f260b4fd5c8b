//! Proofs of a transfer's outcome.

use proxima_client::api::{Proof, ProofError, TransferView};
use proxima_ledger::{CertificateError, FinalBlock, ShardId, Status, Transfer, TransferId};
use proxima_testkit::{Ledger, certify};

use crate::network::settled_ledger;

fn outcomes(block: &FinalBlock) -> Vec<(TransferId, Status)> {
    block
        .executed
        .outcomes
        .iter()
        .map(|outcome| (outcome.id, outcome.status))
        .collect()
}

fn prove(ledger: &Ledger, block: &FinalBlock, transfer: Transfer) -> Option<Proof> {
    Proof::new(
        ledger.chain.id(),
        &block.certified_header(),
        &outcomes(block),
        transfer,
    )
}

#[test]
fn every_outcome_has_a_proof_that_survives_json() {
    let ledger = settled_ledger();
    let mut settled = 0;
    for block in ledger.blocks(0).iter().chain(ledger.blocks(1)) {
        for outcome in &block.executed.outcomes {
            let saved =
                serde_json::to_string(&prove(&ledger, block, outcome.transfer).unwrap()).unwrap();
            let proven = serde_json::from_str::<Proof>(&saved)
                .unwrap()
                .verify(&ledger.chain)
                .unwrap();
            assert_eq!(
                (proven.transfer.transfer(), proven.status, proven.block),
                (outcome.transfer, outcome.status, block.executed.hash)
            );
            settled += usize::from(proven.status == Status::Settled);
        }
    }
    assert_eq!(settled, 6);
}

#[test]
fn no_part_of_a_proof_can_be_changed() {
    let ledger = settled_ledger();
    let (chain, block) = (&ledger.chain, &ledger.blocks(0)[0]);
    let transfer = block.executed.outcomes[0].transfer;
    let proof = prove(&ledger, block, transfer).unwrap();
    let changed = |change: &dyn Fn(&mut Proof)| {
        let mut proof = proof.clone();
        change(&mut proof);
        proof.verify(chain).unwrap_err()
    };
    let larger = Transfer {
        amount: 999,
        ..transfer
    };
    assert_eq!(
        changed(&|proof| proof.status = Status::Settled),
        ProofError::NotInBlock
    );
    assert_eq!(
        changed(&|proof| proof.transfer.amount = 999),
        ProofError::Id
    );
    assert_eq!(
        changed(&|proof| proof.transfer = TransferView::new(larger, chain.id())),
        ProofError::NotInBlock
    );
    assert!(matches!(
        changed(&|proof| proof.header.truncate(40)),
        ProofError::Damaged {
            field: "header",
            ..
        }
    ));
    assert!(matches!(
        changed(&|proof| proof.path.push('x')),
        ProofError::Damaged { field: "path", .. }
    ));
    assert!(matches!(
        proof.verify(&Ledger::new(1, 1).chain),
        Err(ProofError::OtherChain { .. })
    ));

    let mut minority = block.clone();
    minority.certificate = certify(chain, ShardId(0), block.certificate.statement, 0..2);
    assert_eq!(
        prove(&ledger, &minority, transfer).unwrap().verify(chain),
        Err(CertificateError::TooFewSigners {
            found: 2,
            needed: 3
        }
        .into())
    );
}

#[test]
fn no_proof_is_made_from_the_wrong_outcomes() {
    let ledger = settled_ledger();
    let block = &ledger.blocks(0)[0];
    let transfer = block.executed.outcomes[0].transfer;
    assert_eq!(
        prove(
            &ledger,
            block,
            Transfer {
                nonce: 99,
                ..transfer
            }
        ),
        None
    );
    let some = &outcomes(block)[..2];
    assert_eq!(
        Proof::new(ledger.chain.id(), &block.certified_header(), some, transfer),
        None
    );
}
