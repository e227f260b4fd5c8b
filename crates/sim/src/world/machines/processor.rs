//! A machine's cores, and the threads that take turns on them.

use crate::world::Micros;

/// A part of a node that does one thing at a time, as in the services.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Thread {
    /// The replica or the relay.
    Logic,
    /// Sockets, TLS and decoding.
    Links,
    /// Transfers' signatures.
    Signatures,
    Commits,
    Checkpoints,
}

impl Thread {
    pub const ALL: [Self; 5] = [
        Self::Logic,
        Self::Links,
        Self::Signatures,
        Self::Commits,
        Self::Checkpoints,
    ];
}

/// Gives each job a core, and runs it there to its end.
pub(crate) struct Processor {
    cores_free_at: Vec<Micros>,
    threads_free_at: [Micros; Thread::ALL.len()],
    busy_us: [u64; Thread::ALL.len()],
}

impl Processor {
    pub fn new(cores: usize) -> Self {
        Self {
            cores_free_at: vec![Micros(0); cores.max(1)],
            threads_free_at: Default::default(),
            busy_us: Default::default(),
        }
    }

    /// Runs a job after its thread's earlier ones, and says when it ends.
    pub fn run(&mut self, now: Micros, thread: Thread, cost_ns: u64) -> Micros {
        let cost_us = cost_ns.div_ceil(1_000);
        let ready = now.max(self.threads_free_at[thread as usize]);
        if cost_us == 0 {
            return ready;
        }
        // Of the cores that are free by then, the last to become so: the others stay open for jobs
        // that can start sooner.
        let fit = |free_at: &&mut Micros| {
            if **free_at <= ready {
                (0, ready.0 - free_at.0)
            } else {
                (1, free_at.0)
            }
        };
        let Some(core) = self.cores_free_at.iter_mut().min_by_key(fit) else {
            return ready;
        };
        let end = ready.max(*core).plus_us(cost_us);
        *core = end;
        self.threads_free_at[thread as usize] = end;
        self.busy_us[thread as usize] += cost_us;
        end
    }

    /// How long a thread has worked by `now`.
    pub fn busy_us(&self, thread: Thread, now: Micros) -> u64 {
        let ahead_us = self.threads_free_at[thread as usize]
            .0
            .saturating_sub(now.0);
        self.busy_us[thread as usize].saturating_sub(ahead_us)
    }

    pub fn has_idle_core(&self, now: Micros) -> bool {
        self.cores_free_at.iter().any(|free_at| *free_at <= now)
    }

    pub fn cores(&self) -> usize {
        self.cores_free_at.len()
    }

    pub fn start_counting(&mut self) {
        self.busy_us = Default::default();
    }
}
