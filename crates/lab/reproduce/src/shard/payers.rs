//! The accounts whose transfers fill the experiments' blocks.

use proxima_ledger::{AccountKey, Address, Allocation, Chain, Mode, Transfer};
use proxima_replica::Submission;

use crate::Error;

/// More than any experiment spends, at one coin a transfer.
const OPENING_BALANCE: u64 = 1_000_000_000;

/// A funded account, with its next nonce.
pub(crate) struct Payer {
    key: AccountKey,
    nonce: u64,
}

impl Payer {
    /// As many different payers as are taken.
    pub fn all(seed: u64) -> impl Iterator<Item = Self> {
        (0..).map(move |index| Self {
            key: AccountKey::derive(&seed.to_le_bytes(), index),
            nonce: 0,
        })
    }

    pub fn address(&self) -> Address {
        self.key.address()
    }

    pub fn allocation(&self) -> Allocation {
        Allocation {
            address: self.address(),
            balance: OPENING_BALANCE,
        }
    }

    /// The payer's next transfer, of one coin.
    pub fn pay(
        &mut self,
        chain: &Chain,
        to: Address,
        mode: Mode,
        hint: bool,
    ) -> Result<Submission, Error> {
        let transfer = Transfer {
            from: self.address(),
            to,
            amount: 1,
            nonce: self.nonce,
            mode,
            existing_only: false,
        };
        self.nonce += 1;
        let transfer = self
            .key
            .sign(transfer, chain.id())
            .verify(chain.id())
            .map_err(Error::setup)?;
        Ok(Submission { transfer, hint })
    }
}
