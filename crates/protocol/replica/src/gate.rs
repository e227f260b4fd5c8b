//! Holds back what a validator has signed until the record of it is durable.

use std::collections::VecDeque;

use proxima_consensus::{Message, Recipients};
use proxima_ledger::journal::Write;

use crate::WriteNumber;

/// While the database is away, timers go on resending. Past this, such repeats are dropped.
pub const MAX_HELD_MESSAGES: usize = 1_024;

pub enum Held {
    Send(Recipients, Message),
    Loopback(Message),
}

/// Outgoing consensus messages that wait for a write.
///
/// Invariant: no consensus message passes while a safety record written before it is not durable.
#[derive(Default)]
pub struct Gate {
    last_write: WriteNumber,
    last_awaited_write: WriteNumber,
    last_safety_write: WriteNumber,
    durable: WriteNumber,
    held: VecDeque<(WriteNumber, Held)>,
}

impl Gate {
    pub fn number_write(&mut self, write: &Write) -> WriteNumber {
        self.last_write.0 += 1;
        if !write.can_wait() {
            self.last_awaited_write = self.last_write;
        }
        if matches!(write, Write::Safety { .. }) {
            self.last_safety_write = self.last_write;
        }
        self.last_write
    }

    /// The last write of a vote or a final block.
    pub fn last_awaited_write(&self) -> WriteNumber {
        self.last_awaited_write
    }

    pub fn is_durable(&self, number: WriteNumber) -> bool {
        number <= self.durable
    }

    pub fn mark_durable(&mut self, number: WriteNumber) {
        self.durable = self.durable.max(number);
    }

    pub fn push(&mut self, message: Held) {
        if self.held.len() < MAX_HELD_MESSAGES || self.last_safety_write <= self.durable {
            self.held.push_back((self.last_safety_write, message));
        }
    }

    /// The oldest message, if it may pass.
    pub fn pop(&mut self) -> Option<Held> {
        self.held
            .pop_front_if(|(needed, _)| *needed <= self.durable)
            .map(|(_, message)| message)
    }
}
