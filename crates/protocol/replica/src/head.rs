//! The end of a validator's chain.

use std::sync::Arc;

use proxima_ledger::{
    BlockError, Certificate, CertifiedHeader, ExecutedBlock, FinalBlock, Millis, State,
};

/// The state after the last final block, which may not be durable yet, and what proves that block.
pub struct Head {
    pub state: State,
    /// `None` at height 0.
    pub certificate: Option<Certificate>,
    /// `None` unless this process has executed it. It is kept for peers that are just behind.
    pub last_block: Option<Arc<ExecutedBlock>>,
    pub finalized_at: Millis,
}

impl Head {
    pub fn new(state: State, certificate: Option<Certificate>, now: Millis) -> Self {
        Self {
            state,
            certificate,
            last_block: None,
            finalized_at: now,
        }
    }

    pub fn apply(&mut self, now: Millis, block: &FinalBlock) -> Result<(), BlockError> {
        self.state.apply(&block.executed)?;
        self.certificate = Some(block.certificate.clone());
        self.last_block = Some(block.executed.clone());
        self.finalized_at = now;
        Ok(())
    }

    pub fn certified_tip(&self) -> Option<CertifiedHeader> {
        Some(CertifiedHeader {
            certificate: self.certificate.clone()?,
            header: self.state.tip().clone(),
        })
    }
}
