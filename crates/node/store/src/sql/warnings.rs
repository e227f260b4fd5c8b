//! Hears the warnings that Postgres sends with an answer.
//!
//! When its wait for a synchronous standby is cancelled, Postgres reports the commit as a success,
//! and only a warning tells otherwise. The driver gives warnings to no caller, but logs them. So
//! while a statement runs, its log comes here.

use std::{cell::Cell, fmt, sync::LazyLock};

use tracing::{
    Dispatch, Event, Level, Metadata, Subscriber,
    field::Field,
    instrument::WithSubscriber,
    level_filters::LevelFilter,
    span::{Attributes, Id, Record},
};

const DRIVER_TARGET: &str = "sqlx::postgres::notice";

tokio::task_local! {
    static HEARD: Cell<Option<String>>;
}

/// There are two because `tracing`, while it knows of only one, asks the current thread's whether an
/// event is wanted. A warning to any other user of the driver would then turn these off for good.
static LISTENERS: LazyLock<[Dispatch; 2]> =
    LazyLock::new(|| [Listener, Listener].map(Dispatch::new));

/// Runs `work`, and gives the last warning that the server sent meanwhile.
pub(crate) async fn with_warning<T>(work: impl Future<Output = T>) -> (T, Option<String>) {
    let listening = async {
        let output = work.with_subscriber(LISTENERS[0].clone()).await;
        (output, HEARD.with(Cell::take))
    };
    HEARD.scope(Cell::new(None), listening).await
}

struct Listener;

impl Subscriber for Listener {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target() == DRIVER_TARGET && *metadata.level() <= Level::WARN
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(LevelFilter::WARN)
    }

    fn event(&self, event: &Event<'_>) {
        event.record(&mut |_: &Field, message: &dyn fmt::Debug| {
            let _ = HEARD.try_with(|heard| heard.set(Some(format!("{message:?}"))));
        });
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
