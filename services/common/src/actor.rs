//! What an actor needs to drive a pure state machine: a thread, a clock and bounded input.
//!
//! Input comes as streams over bounded channels, never through actix's mailbox, whose `do_send`
//! ignores any limit. Actix polls an actor's streams in turn, a few items each, so no stream can
//! starve another, nor the alarm.

use std::{cell::RefCell, fs, io, pin::Pin, rc::Rc, thread, time::Duration};

use actix::{Actor, Context, System};
use futures_util::{Stream, stream};
use proxima_ledger::Millis;
use tokio::{
    runtime,
    sync::{mpsc, oneshot},
    time::{Instant, Sleep, sleep_until},
};
use tracing::Span;

/// Runs the actor that `make` gives, on a new thread, until one of its streams ends. The result
/// resolves when it has stopped, for that reason or because it panicked.
pub fn spawn<A: Actor<Context = Context<A>>>(
    name: &str,
    make: impl FnOnce(&mut Context<A>) -> A + Send + 'static,
) -> io::Result<impl Future<Output = ()>> {
    let (alive, stopped) = oneshot::channel::<()>();
    let span = Span::current();
    // An actor has no sockets. Without their driver, a message wakes its thread more cheaply.
    let runtime = runtime::Builder::new_current_thread()
        .enable_time()
        .build()?;
    thread::Builder::new().name(name.into()).spawn(move || {
        let _held = (alive, span.entered());
        System::with_tokio_rt(|| runtime).block_on(async {
            let mut context = Context::new();
            let actor = make(&mut context);
            context.into_future(actor).await;
        });
    })?;
    Ok(async { drop(stopped.await) })
}

/// How long this thread has been ready to run without a core, in all. Only Linux tells.
pub fn time_waited_for_core() -> Option<Duration> {
    let statistics = fs::read_to_string("/proc/thread-self/schedstat").ok()?;
    let nanoseconds = statistics.split(' ').nth(1)?.parse().ok()?;
    Some(Duration::from_nanos(nanoseconds))
}

/// A channel as a stream for an actor.
pub fn stream<T>(mut channel: mpsc::Receiver<T>) -> impl Stream<Item = T> {
    stream::poll_fn(move |task| channel.poll_recv(task))
}

/// The event that an actor gets when the deadline given to [`Alarm::set`] has come.
#[derive(Clone, Copy, Debug)]
pub struct Ring;

/// The clock and the one timer of a state machine. The clock starts at 0, and the timer is first
/// due at once.
pub struct Alarm {
    origin: Instant,
    sleep: Rc<RefCell<Pin<Box<Sleep>>>>,
}

impl Alarm {
    /// The stream rings without pause until the alarm is set again.
    pub fn start() -> (Self, impl Stream<Item = Ring>) {
        let origin = Instant::now();
        let sleep = Rc::new(RefCell::new(Box::pin(sleep_until(origin))));
        let shared = sleep.clone();
        let rings = stream::poll_fn(move |task| {
            shared.borrow_mut().as_mut().poll(task).map(|()| Some(Ring))
        });
        (Self { origin, sleep }, rings)
    }

    pub fn now(&self) -> Millis {
        Millis(self.origin.elapsed().as_millis() as u64)
    }

    /// A deadline in the past rings in a millisecond, so that no core can make its thread spin.
    pub fn set(&self, deadline: Millis) {
        let due = self.origin + Duration::from_millis(deadline.max(self.now().plus(1)).0);
        let mut sleep = self.sleep.borrow_mut();
        if sleep.deadline() != due {
            sleep.as_mut().reset(due);
        }
    }
}
