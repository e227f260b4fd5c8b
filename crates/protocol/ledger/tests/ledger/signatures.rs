//! Signature checks against another implementation of ZIP-215. A stored chain replays only if they agree.

use curve25519_dalek::{EdwardsPoint, Scalar, constants::EIGHT_TORSION};
use ed25519_consensus::VerificationKey;
use proxima_ledger::{
    Address, ChainId, Mode, Signature, SignedTransfer, Transfer, TransferError, TransferVerifier,
};
use sha2::{Digest, Sha512};

const CHAIN: ChainId = ChainId([7; 32]);

fn transfer(from: [u8; 32], nonce: u64) -> Transfer {
    Transfer {
        from: Address(from),
        to: Address([9; 32]),
        amount: 1,
        nonce,
        mode: Mode::Receipt,
        existing_only: false,
    }
}

fn with_signature(transfer: Transfer, r: [u8; 32], s: [u8; 32]) -> SignedTransfer {
    let signature = Signature([r, s].as_flattened().try_into().unwrap());
    SignedTransfer {
        transfer,
        signature,
    }
}

fn scalar(parts: &[&[u8]]) -> Scalar {
    Scalar::from_bytes_mod_order_wide(&Sha512::digest(parts.concat()).into())
}

/// Its key and its R are each shifted by a point of small order. Shift 0 is no shift.
fn signed(account: u64, nonce: u64, [key_shift, r_shift]: [usize; 2]) -> SignedTransfer {
    let secret = scalar(&[&account.to_le_bytes()]);
    let ephemeral = scalar(&[secret.as_bytes(), &nonce.to_le_bytes()]);
    let [key, r] = [(secret, key_shift), (ephemeral, r_shift)]
        .map(|(scalar, shift)| EdwardsPoint::mul_base(&scalar) + EIGHT_TORSION[shift])
        .map(|point| point.compress().0);
    let transfer = transfer(key, nonce);
    let challenge = scalar(&[&r, &key, &transfer.id(CHAIN).0]);
    with_signature(transfer, r, (ephemeral + challenge * secret).to_bytes())
}

fn reference_accepts(signed: &SignedTransfer) -> bool {
    let (transfer, signature) = (signed.transfer, signed.signature.0.into());
    VerificationKey::try_from(transfer.from.0)
        .and_then(|key| key.verify(&signature, &transfer.id(CHAIN).0))
        .is_ok()
}

/// Checks each case alone, and twice in a batch, the second time with cached keys. Counts the valid.
fn count_agreed_valid(cases: impl IntoIterator<Item = SignedTransfer>) -> usize {
    let (verifier, honest) = (TransferVerifier::new(CHAIN), signed(99, 0, [0, 0]));
    let is_valid = |case: &SignedTransfer| {
        let expected = reference_accepts(case);
        let answers = [
            case.verify(CHAIN).is_ok(),
            verifier.verify_together(&[honest, *case]).is_ok(),
            verifier.verify_together(&[*case, honest, *case]).is_ok(),
        ];
        assert_eq!(answers, [expected; 3], "{case:?}");
        expected
    };
    cases.into_iter().filter(is_valid).count()
}

#[test]
fn points_with_a_part_of_small_order_are_accepted() {
    let cases = (0..64).map(|index| signed(1, index as u64, [index / 8, index % 8]));
    assert_eq!(count_agreed_valid(cases), 64);
}

/// ZIP-215's own 196 cases: each of 14 encodings as the key, with each as R.
#[test]
fn every_encoding_of_a_point_of_small_order_is_accepted() {
    let mut encodings = EIGHT_TORSION.map(|point| point.compress().0).to_vec();
    // The field's prime is read as 0, and its successor as 1.
    for first in [0xed, 0xee] {
        let mut y = [0xff; 32];
        y[0] = first;
        encodings.push(y);
    }
    for mut other_sign in encodings.clone() {
        other_sign[31] ^= 0x80;
        encodings.push(other_sign);
    }
    encodings.sort_unstable();
    encodings.dedup();
    let cases = encodings
        .iter()
        .flat_map(|key| (encodings.iter()).map(|r| with_signature(transfer(*key, 0), *r, [0; 32])));
    assert_eq!(count_agreed_valid(cases), 196);
}

#[test]
fn no_bit_of_a_key_or_a_signature_can_be_changed() {
    let cases = (0..96 * 8).map(|bit| {
        let mut case = signed(2, 0, [0, 0]);
        let mut bytes = case.signature.0.iter_mut().chain(&mut case.transfer.from.0);
        *bytes.nth(bit / 8).unwrap() ^= 1 << (bit % 8);
        case
    });
    assert_eq!(count_agreed_valid(cases), 0);
}

#[test]
fn adding_the_groups_order_to_a_signature_spoils_it() {
    let mut case = signed(3, 0, [0, 0]);
    let (order_less_one, mut carry) = ((-Scalar::ONE).to_bytes(), 1);
    for (byte, added) in case.signature.0[32..].iter_mut().zip(order_less_one) {
        let sum = u16::from(*byte) + u16::from(added) + carry;
        (*byte, carry) = (sum as u8, sum >> 8);
    }
    assert_eq!(count_agreed_valid([case]), 0);
}

/// With the identity as the key, sB is the R that fits any s.
#[test]
fn the_largest_s_is_one_less_than_the_groups_order() {
    let valid = [0, 1, 2].map(|excess| {
        let mut s = (-Scalar::ONE).to_bytes();
        s[0] += excess;
        let r = EdwardsPoint::mul_base(&Scalar::from_bytes_mod_order(s));
        let key = EdwardsPoint::default().compress().0;
        count_agreed_valid([with_signature(transfer(key, 0), r.compress().0, s)])
    });
    assert_eq!(valid, [1, 0, 0]);
}

/// The curve library adds up small and large batches by different methods.
#[test]
fn one_false_signature_is_found_in_a_batch_of_any_size() {
    let verifier = TransferVerifier::new(CHAIN);
    let all: Vec<_> = (0..900).map(|it| signed(it % 700, it, [0, 0])).collect();
    for size in [2, 50, 120, 300, 900] {
        let mut batch = all[..size].to_vec();
        assert_eq!(verifier.verify_together(&batch).unwrap().len(), size);
        batch[size / 2].transfer.amount += 1;
        let answer = verifier.verify_together(&batch);
        assert_eq!(answer, Err(TransferError::Signature), "{size}");
    }
}
