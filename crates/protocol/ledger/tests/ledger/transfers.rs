use proxima_ledger::{
    AccountKey, Address, ChainId, HexError, MAX_AMOUNT, Mode, ShardId, SignedTransfer, Transfer,
    TransferError, Unspendable,
};
use sha2::{Digest, Sha256};

const CHAIN: ChainId = ChainId([7; 32]);

fn signed(index: u64, change: impl FnOnce(&mut Transfer)) -> SignedTransfer {
    let key = AccountKey::derive(b"transfers", index);
    let mut transfer = Transfer {
        from: key.address(),
        to: Address([9; 32]),
        amount: 25,
        nonce: 3,
        mode: Mode::Digest,
        existing_only: true,
    };
    change(&mut transfer);
    key.sign(transfer, CHAIN)
}

#[test]
fn an_id_is_the_hash_of_the_documented_bytes() {
    for (mode, byte) in [(Mode::TwoPhase, 0), (Mode::Receipt, 1), (Mode::Digest, 2)] {
        let transfer = signed(0, |transfer| transfer.mode = mode).transfer;
        let bytes = [
            &b"proxima/transfer/v1"[..],
            &CHAIN.0,
            &transfer.from.0,
            &[9; 32],
            &25_u64.to_le_bytes(),
            &3_u64.to_le_bytes(),
            &[byte, 1],
        ];
        assert_eq!(transfer.id(CHAIN).0[..], Sha256::digest(bytes.concat())[..]);
    }
}

#[test]
fn a_shard_is_the_first_eight_bytes_little_endian() {
    let mut bytes = [0xff; 32];
    bytes[..8].copy_from_slice(&258_u64.to_le_bytes());
    assert_eq!(proxima_ledger::shard_of(&Address(bytes), 7), ShardId(6));
    assert_eq!(proxima_ledger::shard_of(&Address(bytes), 1), ShardId(0));
}

#[test]
fn hex_is_read_in_either_case_with_or_without_a_prefix() {
    let address = Address([0xab; 32]);
    for text in [
        "ab".repeat(32),
        "AB".repeat(32),
        format!("0x{address}"),
        format!("0X{address}"),
    ] {
        assert_eq!(text.parse(), Ok(address));
    }
    assert_eq!(
        "abc".parse::<Address>(),
        Err(HexError::Length {
            expected: 64,
            found: 3
        })
    );
    assert_eq!("é".repeat(32).parse::<Address>(), Err(HexError::Digit('é')));
}

#[test]
fn a_signature_counts_on_its_own_chain_only() {
    let transfer = signed(0, |_| {});
    assert!(transfer.verify(CHAIN).is_ok());
    assert_eq!(
        transfer.verify(ChainId([8; 32])),
        Err(TransferError::Signature)
    );
}

#[test]
fn a_batch_gives_the_answers_of_single_checks() {
    let mut transfers: Vec<_> = (0..40).map(|index| signed(index, |_| {})).collect();
    assert!(
        SignedTransfer::verify_all(&transfers, CHAIN)
            .iter()
            .all(Result::is_ok)
    );

    transfers[3].transfer.amount += 1;
    transfers[11].signature.0[63] ^= 0x80;
    transfers[12] = signed(12, |transfer| transfer.amount = MAX_AMOUNT + 1);
    transfers[13] = signed(13, |transfer| transfer.nonce = u64::MAX);
    transfers[14] = signed(14, |transfer| transfer.amount = MAX_AMOUNT);
    let answers = SignedTransfer::verify_all(&transfers, CHAIN);
    let failures: Vec<_> = answers
        .iter()
        .enumerate()
        .filter_map(|(index, answer)| Some((index, answer.err()?)))
        .collect();
    assert_eq!(
        failures,
        [
            (3, TransferError::Signature),
            (11, TransferError::Signature),
            (12, TransferError::Amount),
            (13, TransferError::Nonce)
        ]
    );
    assert!(
        transfers
            .iter()
            .zip(answers)
            .all(|(transfer, answer)| transfer.verify(CHAIN) == answer)
    );
}

#[test]
fn two_swapped_signatures_do_not_cancel_in_a_batch() {
    let (mut first, mut second) = (signed(0, |_| {}), signed(0, |transfer| transfer.nonce += 1));
    std::mem::swap(&mut first.signature, &mut second.signature);
    assert!(
        SignedTransfer::verify_all(&[first, second], CHAIN)
            .iter()
            .all(Result::is_err)
    );
}

#[test]
fn exactly_the_keys_that_a_signature_of_zeros_verifies_under_are_of_small_order() {
    let is_forgeable = |from: Address| {
        let transfer = Transfer {
            from,
            to: from,
            amount: 1,
            nonce: 0,
            mode: Mode::Receipt,
            existing_only: false,
        };
        let signature = proxima_ledger::Signature([0; 64]);
        let forged = SignedTransfer {
            transfer,
            signature,
        };
        forged.verify(ChainId([7; 32])).is_ok()
    };
    // Around 0 and around the field's prime, and the two coordinates of the points of order 8.
    let edges = (0..=255).flat_map(|first| {
        [
            format!("{first:02x}{}", "00".repeat(31)),
            format!("{first:02x}{}7f", "ff".repeat(30)),
        ]
    });
    let order_eight = [
        "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05",
        "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
    ];
    let mut found = 0;
    for text in edges.chain(order_eight.map(String::from)) {
        for sign in [0, 0x80] {
            let mut address: Address = text.parse().unwrap();
            address.0[31] |= sign;
            assert_eq!(address.is_small_order(), is_forgeable(address), "{address}");
            let is_refused = address.check_spendable() == Err(Unspendable::SmallOrder(address));
            assert_eq!(is_refused, is_forgeable(address), "{address}");
            found += u32::from(address.is_small_order());
        }
    }
    // Eight points, and six more ways to write some of them.
    assert_eq!(found, 14);
}

#[test]
fn every_key_is_spendable_and_bytes_that_are_no_point_are_not() {
    for index in 0..64 {
        let address = AccountKey::derive(b"spendable", index).address();
        assert_eq!(address.check_spendable(), Ok(()));
    }
    let no_point = Address([0xab; 32]);
    assert_eq!(
        no_point.check_spendable(),
        Err(Unspendable::NoKey(no_point))
    );
}
