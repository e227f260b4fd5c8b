//! A token bucket, by which a node charges work to whoever asks for it.

use crate::Millis;

/// How an [`Allowance`] fills, in whatever unit its owner counts.
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    pub per_second: u64,
    /// The most that can be saved up.
    pub burst: u64,
}

/// A token bucket that may go into debt.
///
/// The work that one sender may still cause.
///
/// Work is charged after it is done, and may leave a debt. So a sender that waits is served in the
/// end, however large its request.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    rate: Rate,
    /// In thousandths of a unit, so that no millisecond's refill is rounded away.
    balance: i128,
    as_of: Millis,
}

impl Allowance {
    /// An allowance starts with its whole burst.
    pub fn new(rate: Rate, now: Millis) -> Self {
        Self {
            rate,
            balance: thousandths(rate.burst),
            as_of: now,
        }
    }

    /// Whether the sender is out of debt.
    pub fn is_open(&self, now: Millis) -> bool {
        self.balance_at(now) >= 0
    }

    pub fn charge(&mut self, now: Millis, cost: u64) {
        self.set(now, self.balance_at(now).saturating_sub(thousandths(cost)));
    }

    /// Charges `cost` unless the sender is in debt, and says whether it did.
    pub fn try_charge(&mut self, now: Millis, cost: u64) -> bool {
        let is_open = self.is_open(now);
        if is_open {
            self.charge(now, cost);
        }
        is_open
    }

    /// Adds what useful work has earned, up to the burst.
    pub fn credit(&mut self, now: Millis, amount: u64) {
        self.set(
            now,
            self.balance_at(now).saturating_add(thousandths(amount)),
        );
    }

    fn balance_at(&self, now: Millis) -> i128 {
        let refill = i128::from(self.rate.per_second).saturating_mul(now.since(self.as_of).into());
        (self.balance.saturating_add(refill)).min(thousandths(self.rate.burst))
    }

    fn set(&mut self, now: Millis, balance: i128) {
        (self.balance, self.as_of) = (balance, now.max(self.as_of));
    }
}

fn thousandths(units: u64) -> i128 {
    i128::from(units) * 1_000
}
