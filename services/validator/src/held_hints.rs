//! A coordinator's latest few hints, which wait to reach the actor with its next other message.
//!
//! Hints are of no use before an offer, and waking the actor costs more than handling a few does. A
//! coordinator polls regularly, so they never wait for long.

use proxima_ledger::exchange::ToValidator;
use proxima_replica::Event;

/// More than this would delay the offer that they go ahead of.
const MAX_HINTS: usize = 128;
/// The actor charges a sender for each message, so it must get to see a flood of empty ones.
const MAX_MESSAGES: usize = 4;

#[derive(Default)]
pub struct HeldHints {
    events: Vec<Event>,
    hints: usize,
}

impl HeldHints {
    /// Keeps the event, or gives it back with those that must reach the actor before it.
    pub fn hold(&mut self, event: Event) -> Option<(Vec<Event>, Event)> {
        if let Event::Coordinator {
            message: ToValidator::Hints(hints),
            ..
        } = &event
            && self.events.len() < MAX_MESSAGES
            && self.hints + hints.len() <= MAX_HINTS
        {
            self.hints += hints.len();
            self.events.push(event);
            return None;
        }
        Some((std::mem::take(self).events, event))
    }
}

#[cfg(test)]
mod tests {
    use proxima_ledger::{Address, Height, Mode, Transfer, exchange::CoordinatorId};

    use super::*;

    /// For each message: the sizes of the held ones that it releases, or `None` if it is held. A
    /// message is so many hints, or else a poll.
    fn releases(messages: &[Option<usize>]) -> Vec<Option<Vec<usize>>> {
        let hint = Transfer {
            from: Address([1; 32]),
            to: Address([2; 32]),
            amount: 1,
            nonce: 0,
            mode: Mode::Digest,
            existing_only: false,
        };
        let (known, follow, from) = (Height(0), false, CoordinatorId(1));
        let size = |event| match event {
            Event::Coordinator {
                message: ToValidator::Hints(hints),
                ..
            } => hints.len(),
            other => panic!("{other:?} was held"),
        };
        let mut held = HeldHints::default();
        let offer = |count: &Option<usize>| {
            let message = match count {
                Some(count) => ToValidator::Hints(vec![hint; *count]),
                None => ToValidator::Poll { known, follow },
            };
            let (earlier, _) = held.hold(Event::Coordinator { from, message })?;
            Some(earlier.into_iter().map(size).collect())
        };
        messages.iter().map(offer).collect()
    }

    #[test]
    fn a_few_hints_go_ahead_of_the_next_message_in_their_order() {
        let found = releases(&[Some(3), Some(2), None, None]);
        assert_eq!(found, [None, None, Some(vec![3, 2]), Some(vec![])]);
    }

    #[test]
    fn many_hints_or_many_messages_do_not_wait() {
        let found = releases(&[Some(MAX_HINTS), Some(1), Some(MAX_HINTS + 1), Some(1)]);
        assert_eq!(found, [None, Some(vec![MAX_HINTS]), Some(vec![]), None]);
        let flood = releases(&[Some(0); MAX_MESSAGES + 1]);
        assert_eq!(flood[MAX_MESSAGES], Some(vec![0; MAX_MESSAGES]));
    }
}
