//! Leaving one view and entering the next.

use std::sync::Arc;

use proxima_ledger::View;

use super::Engine;
use crate::{Message, Misconduct, Notice, Output, Recipients, Timeout, TimeoutCertificate};

impl Engine {
    pub(super) fn on_timeout(&mut self, timeout: Arc<Timeout>) -> Result<(), Misconduct> {
        let view = timeout.view;
        if view < self.view() {
            return Ok(());
        }
        self.height.pacemaker.add(&self.seat, timeout)?;
        if let Some(timeouts) = self
            .height
            .pacemaker
            .certificate(&self.seat, self.height(), view)
        {
            self.enter(Arc::new(timeouts));
        }
        if let Some(view) = self.height.pacemaker.view_to_join(&self.seat) {
            self.time_out(view);
        }
        Ok(())
    }

    pub(super) fn on_new_view(
        &mut self,
        timeouts: Arc<TimeoutCertificate>,
    ) -> Result<(), Misconduct> {
        if timeouts.view >= self.view() {
            timeouts
                .verify(&self.seat)
                .map_err(Misconduct::BadTimeouts)?;
            self.enter(timeouts);
        }
        Ok(())
    }

    pub(super) fn enter(&mut self, opened_by: Arc<TimeoutCertificate>) {
        if !self.safety.enter(opened_by) {
            return;
        }
        self.start_round();
        let view = self.view();
        if let Some(proposal) = self
            .height
            .early_proposal
            .take_if(|early| early.view <= view)
        {
            self.on_message(
                self.now,
                self.height.leader_schedule.leader(proposal.view),
                Message::Proposal(proposal),
            );
        }
    }

    fn start_round(&mut self) {
        self.round = self.height.round(&self.seat, self.safety.record());
        self.height.stop_timers();
        self.outputs
            .push(Output::Notice(Notice::EnteredView(self.view())));
    }

    pub(super) fn time_out(&mut self, view: View) {
        self.cast_deferred_vote();
        let Some(timeout) = self.safety.time_out(view) else {
            return;
        };
        if view > self.view() {
            self.start_round();
        }
        self.height.view_deadline = None;
        self.persist(None);
        self.outputs.push(Output::Notice(Notice::TimedOut(view)));
        self.broadcast_timeout(timeout);
    }

    pub(super) fn broadcast_timeout(&mut self, timeout: Timeout) {
        let message = Message::Timeout(Arc::new(timeout));
        self.outputs.push(Output::Send {
            to: Recipients::All,
            message: message.clone(),
        });
        self.outputs.push(Output::Loopback(message));
    }
}
