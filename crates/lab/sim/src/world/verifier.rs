//! Verifies each transfer once for all validators, where every live node would do so itself.
//! Nodes on machines do without it, since it never forgets and their loads bear mock signatures.

use proxima_ledger::{Chain, FastMap, Signature, SignedTransfer, TransferError, VerifiedTransfer};

#[derive(Default)]
pub(super) struct SharedVerifier {
    known: FastMap<Signature, VerifiedTransfer>,
}

impl SharedVerifier {
    pub fn remember(&mut self, transfer: VerifiedTransfer) {
        self.known.insert(transfer.signed().signature, transfer);
    }

    pub fn retained(&self) -> usize {
        self.known.len()
    }

    pub fn verify(
        &self,
        chain: &Chain,
        transfers: &[SignedTransfer],
    ) -> Result<Vec<VerifiedTransfer>, TransferError> {
        let mut verified = Vec::with_capacity(transfers.len());
        for signed in transfers {
            match self.known.get(&signed.signature) {
                Some(known) if known.signed() == *signed => verified.push(*known),
                _ => verified.extend(SignedTransfer::verify_on(&[*signed], chain)?),
            }
        }
        Ok(verified)
    }
}
