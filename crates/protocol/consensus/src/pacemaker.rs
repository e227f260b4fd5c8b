//! Counts others' timeouts, to tell when to join them and when a view is over.

use std::{collections::BTreeMap, sync::Arc};

use proxima_ledger::{Certificate, Height, ValidatorIndex, View};

use crate::{Misconduct, Seat, Timeout, TimeoutCertificate};

/// The timeouts of one height. Only each validator's latest is kept, so there are at most N.
#[derive(Default)]
pub(crate) struct Pacemaker {
    latest: BTreeMap<ValidatorIndex, Arc<Timeout>>,
    count_by_view: BTreeMap<View, usize>,
    /// The last lock that verified. Most timeouts carry the same one.
    proven_lock: Option<Certificate>,
}

impl Pacemaker {
    pub(crate) fn add(&mut self, seat: &Seat, timeout: Arc<Timeout>) -> Result<(), Misconduct> {
        let earlier = self.latest.get(&timeout.signed.signer);
        let claims =
            |timeout: &Timeout| (timeout.view, timeout.signed.last_vote, timeout.signed.lock);
        if earlier.is_some_and(|earlier| {
            earlier.view > timeout.view || claims(earlier) == claims(&timeout)
        }) {
            return Ok(());
        }
        timeout
            .verify(seat, self.proven_lock.as_ref())
            .map_err(Misconduct::BadTimeouts)?;
        if let Some(earlier) = earlier {
            if earlier.view == timeout.view {
                return Err(Misconduct::Equivocation);
            }
            self.count_by_view
                .entry(earlier.view)
                .and_modify(|count| *count -= 1);
            self.count_by_view.retain(|_, count| *count > 0);
        }
        if timeout.lock_certificate.is_some() {
            self.proven_lock.clone_from(&timeout.lock_certificate);
        }
        *self.count_by_view.entry(timeout.view).or_default() += 1;
        self.latest.insert(timeout.signed.signer, timeout);
        Ok(())
    }

    /// The highest view that f+1 validators, and so an honest one, have timed out of or passed.
    pub(crate) fn view_to_join(&self, seat: &Seat) -> Option<View> {
        let mut validators = 0;
        self.count_by_view.iter().rev().find_map(|(view, count)| {
            validators += count;
            (validators > seat.committee.faults()).then_some(*view)
        })
    }

    /// A quorum of timeouts for `view`, if there is one.
    pub(crate) fn certificate(
        &self,
        seat: &Seat,
        height: Height,
        view: View,
    ) -> Option<TimeoutCertificate> {
        let quorum = seat.committee.quorum();
        (self.count_by_view.get(&view) >= Some(&quorum)).then(|| {
            let timeouts = self.latest.values().filter(|timeout| timeout.view == view);
            TimeoutCertificate::new(height, view, timeouts.take(quorum).map(Arc::as_ref))
        })
    }
}
