//! The addresses from which nothing can be spent: anyone can make their signature, or nobody can.

use crate::{Address, ed25519};

/// An address at which money would be lost for good.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unspendable {
    #[error("nobody can spend from {0}, which is not a public key; check the address")]
    NoKey(Address),
    #[error("nobody can spend from {0}, which is a small-order key; check the address")]
    SmallOrder(Address),
}

/// The y coordinates of the curve's eight points of small order, little-endian. ZIP-215 also reads
/// the field's prime p as 0 and p + 1 as 1, so those two are listed as well.
const SMALL_ORDER_Y: [[u8; 32]; 7] = [
    [0; 32],
    framed(1, 0, 0),
    framed(0xec, 0xff, 0x7f),
    framed(0xed, 0xff, 0x7f),
    framed(0xee, 0xff, 0x7f),
    [
        0x26, 0xe8, 0x95, 0x8f, 0xc2, 0xb2, 0x27, 0xb0, 0x45, 0xc3, 0xf4, 0x89, 0xf2, 0xef, 0x98,
        0xf0, 0xd5, 0xdf, 0xac, 0x05, 0xd3, 0xc6, 0x33, 0x39, 0xb1, 0x38, 0x02, 0x88, 0x6d, 0x53,
        0xfc, 0x05,
    ],
    [
        0xc7, 0x17, 0x6a, 0x70, 0x3d, 0x4d, 0xd8, 0x4f, 0xba, 0x3c, 0x0b, 0x76, 0x0d, 0x10, 0x67,
        0x0f, 0x2a, 0x20, 0x53, 0xfa, 0x2c, 0x39, 0xcc, 0xc6, 0x4e, 0xc7, 0xfd, 0x77, 0x92, 0xac,
        0x03, 0x7a,
    ],
];

const fn framed(first: u8, middle: u8, last: u8) -> [u8; 32] {
    let mut bytes = [middle; 32];
    (bytes[0], bytes[31]) = (first, last);
    bytes
}

impl Address {
    /// For whoever is about to pay this address. It is no rule of the ledger: a block may pay any
    /// 32 bytes, and stored chains have.
    pub fn check_spendable(self) -> Result<(), Unspendable> {
        if self.is_small_order() {
            return Err(Unspendable::SmallOrder(self));
        }
        (ed25519::decode(&self.0).map(drop)).ok_or(Unspendable::NoKey(self))
    }

    /// Whether a signature of zeros verifies under this key, as it does for the all-zero address.
    ///
    /// Validators refuse such a sender at the pool and at the vote. Execution does not, because
    /// stored chains may hold such transfers and have to replay.
    pub fn is_small_order(&self) -> bool {
        let mut y = self.0;
        // The top bit is the sign of x.
        y[31] &= 0x7f;
        SMALL_ORDER_Y.contains(&y)
    }
}
