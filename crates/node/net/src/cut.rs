//! Cutting a node off from its peers, as a fault in an experiment.

use std::sync::Arc;

use parking_lot::Mutex;
use proxima_queues::shaping::Cut;

/// Cuts a running node off from its peers, and reconnects it. Clones are the same switch.
#[derive(Clone, Debug, Default)]
pub struct CutSwitch(Arc<Mutex<Option<Cut>>>);

impl CutSwitch {
    /// `None` reconnects. Connections stay open, and frames that are queued already still go out.
    pub fn set(&self, cut: Option<Cut>) {
        *self.0.lock() = cut;
    }

    pub(crate) fn severs(&self, crosses_shards: bool) -> bool {
        self.0.lock().is_some_and(|cut| cut.severs(crosses_shards))
    }
}
