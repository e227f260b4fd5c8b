//! What Linux tells of the machine's cores.

use std::{
    sync::{
        Barrier,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
};

use proxima_service::actor::has_idle_core;

#[test]
fn no_core_is_idle_while_a_thread_spins_on_each() {
    let cores = thread::available_parallelism().unwrap().get();
    let (started, is_done) = (Barrier::new(cores + 1), AtomicBool::new(false));
    let is_ever_busy = thread::scope(|scope| {
        for _ in 0..cores {
            scope.spawn(|| {
                started.wait();
                while !is_done.load(Relaxed) {
                    std::hint::spin_loop();
                }
            });
        }
        started.wait();
        let is_ever_busy = (0..100_000).any(|_| has_idle_core() == Some(false));
        is_done.store(true, Relaxed);
        is_ever_busy
    });
    assert!(is_ever_busy);
}
