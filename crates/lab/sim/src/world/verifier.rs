//! Verifies each transfer once for all validators, where every live node would do so itself.

use proxima_ledger::{Chain, FastMap, Signature, SignedTransfer, TransferError, VerifiedTransfer};

#[derive(Default)]
pub(super) struct SharedVerifier {
    known: FastMap<Signature, VerifiedTransfer>,
}

impl SharedVerifier {
    pub fn remember(&mut self, transfer: VerifiedTransfer) {
        self.known.insert(transfer.signed().signature, transfer);
    }

    pub fn verify(
        &self,
        chain: &Chain,
        transfers: &[SignedTransfer],
    ) -> Result<Vec<VerifiedTransfer>, TransferError> {
        let verify = |signed: &SignedTransfer| {
            let known = self.known.get(&signed.signature).copied();
            (known.filter(|known| known.signed() == *signed))
                .map_or_else(|| signed.verify(chain.id()), Ok)
        };
        transfers.iter().map(verify).collect()
    }
}
