//! The memory budget for large answers on one node, from their handler's end until they are sent.

use std::{
    collections::BTreeMap,
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::{Duration, Instant},
};

use actix_web::{
    ResponseError,
    body::{BodySize, BoxBody, MessageBody},
    dev::{ServiceRequest, ServiceResponse},
    middleware::Next,
    web::Data,
};
use bytes::{Buf, Bytes};
use parking_lot::Mutex;
use tokio::time::sleep;

use super::HttpError;

/// The large answers that are being sent. One that is larger still is sent alone.
const MAX_HELD_BYTES: usize = 64 << 20;
/// Answers up to the first size may use the second beyond that, so pages of blocks cannot shut them out.
const MEDIUM_BYTES: usize = 1 << 20;
const MEDIUM_RESERVE_BYTES: usize = 16 << 20;
/// The server is handed this much at a time. An answer that is no larger is not counted.
const PIECE_BYTES: usize = 32 << 10;
pub(super) const ANSWER_DEADLINE: Duration = Duration::from_secs(60);
/// While others need room, a client may pause for the first of these times, and for a microsecond
/// more for each byte that it has taken, up to the second. Buffers take little without its help.
const PAUSES: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(2));
/// And it may take this long in all.
const CROWDED_DEADLINE: Duration = Duration::from_secs(10);
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

struct Unsent {
    rest: Bytes,
    /// No part of its memory is free before all of it is.
    whole_bytes: usize,
    began: Instant,
    progressed: Instant,
}

impl Unsent {
    fn gives_way(&self, now: Instant) -> bool {
        let earned = Duration::from_micros((self.whole_bytes - self.rest.len()) as u64);
        now - self.progressed >= (PAUSES.0 + earned).min(PAUSES.1)
            || now - self.began >= CROWDED_DEADLINE
    }
}

#[derive(Default)]
struct Held {
    /// Oldest first.
    by_ticket: BTreeMap<u64, Unsent>,
    tickets: u64,
}

impl Held {
    /// Stalled and slow answers give way, oldest first. `None` if the room is full of others.
    fn admit(&mut self, answer: Bytes, now: Instant) -> Option<u64> {
        let is_medium = answer.len() <= MEDIUM_BYTES;
        let limit = MAX_HELD_BYTES + if is_medium { MEDIUM_RESERVE_BYTES } else { 0 };
        let mut held_bytes: usize = self.by_ticket.values().map(|it| it.whole_bytes).sum();
        let fits = |held_bytes| held_bytes == 0 || held_bytes + answer.len() <= limit;
        self.by_ticket.retain(|_, other| {
            let stays = fits(held_bytes) || !other.gives_way(now);
            held_bytes -= if stays { 0 } else { other.whole_bytes };
            stays
        });
        if !fits(held_bytes) {
            return None;
        }
        let unsent = Unsent {
            whole_bytes: answer.len(),
            rest: answer,
            began: now,
            progressed: now,
        };
        self.tickets += 1;
        self.by_ticket.insert(self.tickets, unsent);
        Some(self.tickets)
    }

    fn expire(&mut self, now: Instant) {
        (self.by_ticket).retain(|_, unsent| now - unsent.began < ANSWER_DEADLINE);
    }

    /// A copy, since a slice would keep the whole answer in memory for as long as a client stalls.
    fn next_piece(&mut self, ticket: u64, now: Instant) -> Option<Bytes> {
        let unsent = self.by_ticket.get_mut(&ticket)?;
        let piece = Bytes::copy_from_slice(&unsent.rest[..unsent.rest.len().min(PIECE_BYTES)]);
        unsent.rest.advance(piece.len());
        unsent.progressed = now;
        if unsent.rest.is_empty() {
            self.by_ticket.remove(&ticket);
        }
        Some(piece)
    }
}

/// It owns the answers' bytes, because the server does not poll a body whose client has stalled.
#[derive(Default)]
pub(super) struct AnswerBudget(Mutex<Held>);

impl AnswerBudget {
    /// Never ends.
    pub async fn keep_deadlines(self: Arc<Self>) {
        loop {
            sleep(SWEEP_INTERVAL).await;
            self.0.lock().expire(Instant::now());
        }
    }
}

/// A body that takes its bytes from the budget, and fails if they have been dropped.
struct CountedBody {
    budget: Arc<AnswerBudget>,
    ticket: u64,
    whole_bytes: usize,
    sent_bytes: usize,
}

impl MessageBody for CountedBody {
    type Error = io::Error;

    fn size(&self) -> BodySize {
        BodySize::Sized(self.whole_bytes as u64)
    }

    fn poll_next(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<io::Result<Bytes>>> {
        if self.sent_bytes == self.whole_bytes {
            return Poll::Ready(None);
        }
        let piece = self.budget.0.lock().next_piece(self.ticket, Instant::now());
        self.sent_bytes += piece.as_ref().map_or(0, Bytes::len);
        let too_slow = || io::Error::other("a client read its answer too slowly");
        Poll::Ready(Some(piece.ok_or_else(too_slow)))
    }
}

impl Drop for CountedBody {
    fn drop(&mut self) {
        self.budget.0.lock().by_ticket.remove(&self.ticket);
    }
}

/// Counts every route's answer against the budget, or refuses the request. It never waits for
/// room, since an answer that waits takes memory too.
pub(super) async fn within_budget(
    budget: Data<AnswerBudget>,
    request: ServiceRequest,
    next: Next<BoxBody>,
) -> actix_web::Result<ServiceResponse> {
    let (request, response) = next.call(request).await?.into_parts();
    let (head, body) = response.into_parts();
    let response = match body.try_into_bytes() {
        Err(stream) => head.set_body(stream),
        Ok(answer) if answer.len() <= PIECE_BYTES => head.set_body(answer.boxed()),
        Ok(answer) => {
            let whole_bytes = answer.len();
            let ticket = budget.0.lock().admit(answer, Instant::now());
            let body = ticket.map(|ticket| CountedBody {
                budget: budget.into_inner(),
                ticket,
                whole_bytes,
                sent_bytes: 0,
            });
            let refusal = HttpError::unavailable("too many large answers are being sent");
            body.map_or_else(|| refusal.error_response(), |it| head.set_body(it.boxed()))
        }
    };
    Ok(ServiceResponse::new(request, response))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn page() -> Bytes {
        vec![0; MAX_HELD_BYTES / 2].into()
    }

    #[test]
    fn a_stalled_answer_gives_way_and_one_that_is_being_read_does_so_only_in_the_end() {
        let (mut held, start) = (Held::default(), Instant::now());
        let [read, stalled] = [(); 2].map(|()| held.admit(page(), start).unwrap());
        assert_eq!(held.admit(page(), start), None);
        let medium = held.admit(vec![0; PIECE_BYTES].into(), start).unwrap();
        held.next_piece(medium, start).unwrap();

        let soon = start + PAUSES.1;
        held.next_piece(read, soon).unwrap();
        let newer = held.admit(page(), soon).unwrap();
        assert_eq!(held.next_piece(stalled, soon), None);

        let late = start + CROWDED_DEADLINE;
        for ticket in [read, newer] {
            held.next_piece(ticket, late).unwrap();
        }
        held.admit(page(), late).unwrap();
        assert!(held.next_piece(read, late).is_none() && held.next_piece(newer, late).is_some());
    }

    #[test]
    fn an_answer_is_dropped_at_its_deadline_even_if_there_is_room() {
        let (mut held, start) = (Held::default(), Instant::now());
        let ticket = held.admit(page(), start).unwrap();
        held.expire(start + CROWDED_DEADLINE);
        held.next_piece(ticket, start + CROWDED_DEADLINE).unwrap();
        held.expire(start + ANSWER_DEADLINE);
        assert!(held.by_ticket.is_empty());
    }
}
