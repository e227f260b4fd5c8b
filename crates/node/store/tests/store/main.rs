//! One suite over both databases, and the faults that only a server can have.

/// Runs each named `async fn(Place)` once on SQLite and once on Postgres.
macro_rules! on_both {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            #[tokio::test]
            async fn sqlite() {
                super::$test(crate::place::Place::sqlite()).await;
            }

            #[tokio::test]
            async fn postgres() {
                super::$test(crate::place::Place::postgres()).await;
            }
        }
    )+};
}

mod coordinator;
mod corruption;
mod failovers;
mod integrity;
mod journal;
mod locations;
mod outages;
mod outbox;
mod ownership;
mod place;
mod proxy;
mod reads;
mod servers;
mod snapshots;
mod story;
