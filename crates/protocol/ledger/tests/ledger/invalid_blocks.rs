use proxima_ledger::{
    BatchError, BatchNumber, Block, BlockError, Body, CertificateError, CertifiedBatch, Genesis,
    Header, HeaderVerifier, Item, Lane, LaneHeader, Mode, Routing, ShardId, Signer, Statement,
    Transfer, TransferError, ValidatorIndex, VerifiedBatch, VerifiedTransfer,
};
use proxima_testkit::{Ledger, certify, genesis, validator_secret};

fn refusal(
    ledger: &Ledger,
    shard: u16,
    transfers: Vec<VerifiedTransfer>,
    inbound: Vec<VerifiedBatch>,
) -> BlockError {
    let executed = ledger
        .state(shard)
        .execute(ValidatorIndex(0), Body::new(transfers, inbound));
    executed.expect_err("the block is not valid")
}

/// Shard 0 pays shard 1 in a block of its own.
fn emit(ledger: &mut Ledger, mode: Mode) {
    let (sender, recipient) = (ledger.account(0, 0), ledger.account(1, 0).address());
    let transfer = ledger.pay(&sender, recipient, 5, mode);
    ledger.finalize(0, vec![transfer]);
}

#[test]
fn senders_are_local_and_nonces_run_on() {
    let mut ledger = Ledger::new(2, 1);
    let sender = ledger.account(0, 0);
    let [first, second] =
        [1, 2].map(|amount| ledger.pay(&sender, sender.address(), amount, Mode::Receipt));
    let rival = ledger.sign(
        &sender,
        Transfer {
            amount: 3,
            ..*first.transfer()
        },
    );
    assert!(matches!(
        refusal(&ledger, 1, vec![first], vec![]),
        BlockError::ForeignSender(_)
    ));
    assert!(matches!(
        refusal(&ledger, 0, vec![second], vec![]),
        BlockError::Nonce {
            found: 1,
            expected: 0,
            ..
        }
    ));
    for repeat in [first, rival] {
        assert!(matches!(
            refusal(&ledger, 0, vec![first, repeat], vec![]),
            BlockError::Nonce {
                found: 0,
                expected: 1,
                ..
            }
        ));
    }
}

#[test]
fn a_batch_is_applied_once_in_order_and_only_at_its_destination() {
    let mut ledger = Ledger::new(3, 1);
    emit(&mut ledger, Mode::Receipt);
    emit(&mut ledger, Mode::Receipt);
    let [first, second] = ledger.undelivered(1).try_into().unwrap();
    let lane = first.commitment().lane;
    let cursor = |found, expected| BlockError::Cursor {
        lane,
        found: BatchNumber(found),
        expected: BatchNumber(expected),
    };
    assert_eq!(
        refusal(&ledger, 2, vec![], vec![first.clone()]),
        BlockError::Misrouted(lane)
    );
    assert_eq!(refusal(&ledger, 1, vec![], vec![second]), cursor(2, 1));
    assert_eq!(
        refusal(&ledger, 1, vec![], vec![first.clone(), first.clone()]),
        cursor(1, 2)
    );

    assert_eq!(
        ledger.finalize(1, vec![]).executed.header.applied.get(lane),
        BatchNumber(2)
    );
    assert_eq!(refusal(&ledger, 1, vec![], vec![first]), cursor(1, 3));
}

#[test]
fn a_batch_needs_its_sources_certificate_and_its_exact_items() {
    let mut ledger = Ledger::new(2, 4);
    emit(&mut ledger, Mode::TwoPhase);
    let genuine = ledger.undelivered(1)[0].certified();
    let (lane, Item::Prepare(transfer)) = (genuine.lane, genuine.items[0]) else {
        panic!("2pc starts with a prepare")
    };
    let verify = |batch: CertifiedBatch| {
        batch
            .verify(&mut HeaderVerifier::new(ledger.chain.clone()))
            .unwrap_err()
    };

    let richer = Item::Prepare(Transfer {
        amount: 6,
        ..transfer
    });
    for items in [
        vec![],
        vec![Item::Commit(transfer)],
        vec![richer],
        vec![genuine.items[0]; 2],
    ] {
        assert_eq!(
            verify(CertifiedBatch {
                items,
                ..genuine.clone()
            }),
            BatchError::Items(lane)
        );
    }
    let other_lane = Lane {
        mode: Mode::Digest,
        ..lane
    };
    assert_eq!(
        verify(CertifiedBatch {
            lane: other_lane,
            ..genuine.clone()
        }),
        BatchError::NotInHeader(other_lane)
    );

    let mut forged = genuine.clone();
    forged.proof.certificate = certify(
        &ledger.chain,
        ShardId(1),
        forged.proof.certificate.statement,
        0..3,
    );
    assert_eq!(
        verify(forged),
        BatchError::Certificate(CertificateError::Signature)
    );

    // A shard that certifies a batch on another shard's lane.
    let mut usurped = genuine.clone();
    let LaneHeader::Short(short) = &mut usurped.proof.header else {
        panic!("a new chain cuts short headers")
    };
    short.shard = ShardId(1);
    let statement = Statement {
        block: usurped.proof.header.hash(&ledger.chain).unwrap(),
        ..genuine.proof.certificate.statement
    };
    usurped.proof.certificate = certify(&ledger.chain, ShardId(1), statement, 0..3);
    assert_eq!(verify(usurped), BatchError::NotInHeader(lane));
}

#[test]
fn inbound_items_and_transfers_share_one_limit() {
    let mut ledger = Ledger::from_genesis(Genesis {
        block_items: 1,
        ..genesis(2, 1)
    });
    emit(&mut ledger, Mode::Digest);
    let sender = ledger.account(1, 0);
    let transfer = ledger.pay(&sender, sender.address(), 1, Mode::Digest);
    assert_eq!(
        refusal(&ledger, 1, vec![transfer], ledger.undelivered(1)),
        BlockError::TooManyItems { found: 2, limit: 1 }
    );
}

#[test]
fn a_block_must_execute_to_its_header_and_carry_good_signatures() {
    let mut ledger = Ledger::new(2, 4);
    let (sender, recipient) = (ledger.account(0, 0), ledger.account(1, 0).address());
    let transfer = ledger.pay(&sender, recipient, 5, Mode::Digest);
    let genuine = ledger.execute(0, vec![transfer]).to_block();
    let check = |block| {
        ledger
            .state(0)
            .check_block(block, &mut HeaderVerifier::new(ledger.chain.clone()))
            .map(|_| ())
    };
    assert_eq!(check(genuine.clone()), Ok(()));

    let lies: [fn(&mut Header); 5] = [
        |header| header.state.0[0] ^= 1,
        |header| header.outcomes.0[0] ^= 1,
        |header| header.outbound.clear(),
        |header| header.height = header.height.next(),
        |header| header.beacon.value.0[0] ^= 1,
    ];
    for lie in lies {
        let mut block = genuine.clone();
        lie(&mut block.header);
        assert_eq!(check(block), Err(BlockError::Header));
    }
    let other_contents: [fn(&mut Block); 2] = [
        |block| block.header.transfers.root[0] ^= 1,
        |block| block.transfers.clear(),
    ];
    for lie in other_contents {
        let mut block = genuine.clone();
        lie(&mut block);
        assert_eq!(check(block), Err(BlockError::Contents));
    }
    let mut unsigned = genuine;
    unsigned.transfers[0].signature.0[0] ^= 1;
    assert_eq!(
        check(unsigned),
        Err(BlockError::Transfer(TransferError::Signature))
    );
}

#[test]
fn an_epoch_opens_with_the_proposers_own_signature() {
    let ledger = Ledger::from_genesis(Genesis {
        routing: Routing::Tree { branching: 2 },
        ..genesis(1, 4)
    });
    let state = ledger.state(0);
    let message = state.beacon_message().expect("height 1 opens an epoch");
    let beacon_of = |proposer, signer: Option<u32>| {
        let mut body = Body::default();
        body.beacon_proof = signer.map(|signer| {
            validator_secret(ShardId(0), ValidatorIndex(signer))
                .signer()
                .sign_vote(&message)
        });
        state
            .execute(ValidatorIndex(proposer), body)
            .map(|block| block.header.beacon.value)
    };
    assert_eq!(beacon_of(1, None), Err(BlockError::Beacon));
    assert_eq!(beacon_of(1, Some(2)), Err(BlockError::Beacon));
    assert_ne!(
        beacon_of(1, Some(1)).unwrap(),
        beacon_of(2, Some(2)).unwrap()
    );
    assert_eq!(Ledger::new(1, 4).state(0).beacon_message(), None);
}
