//! The machines' cores, and the threads that take turns on them.

use crate::world::{Micros, NodeId};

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

#[derive(Clone, Copy, Default)]
struct ThreadTime {
    free_at: Micros,
    busy_us: u64,
    /// How long the thread has been ready to run without a core.
    waited_us: u64,
}

/// Gives each job a core of its node's machine, and runs it there to its end.
pub(crate) struct Processors {
    /// For each machine, when each of its cores is free.
    cores_free_at: Vec<Vec<Micros>>,
    /// By node.
    threads: Vec<[ThreadTime; Thread::ALL.len()]>,
}

impl Processors {
    /// The nodes are dealt out to the machines in turn.
    pub fn new(nodes: usize, machines: usize, cores: usize) -> Self {
        Self {
            cores_free_at: vec![vec![Micros(0); cores.max(1)]; machines.max(1)],
            threads: vec![Default::default(); nodes],
        }
    }

    /// Runs a job after its thread's earlier ones, and says when it ends.
    pub fn run(&mut self, now: Micros, node: NodeId, thread: Thread, cost_ns: u64) -> Micros {
        let machine = self.machine_of(node);
        let thread = &mut self.threads[node.0][thread as usize];
        let cost_us = cost_ns.div_ceil(1_000);
        let ready = now.max(thread.free_at);
        if cost_us == 0 {
            return ready;
        }
        // Of the cores that are free by then, the last to become so: the others stay open for jobs
        // that can start sooner.
        let fit = |free_at: &&mut Micros| (**free_at > ready, free_at.0.abs_diff(ready.0));
        let Some(core) = self.cores_free_at[machine].iter_mut().min_by_key(fit) else {
            return ready;
        };
        let start = ready.max(*core);
        *core = start.plus_us(cost_us);
        thread.free_at = *core;
        thread.busy_us += cost_us;
        thread.waited_us += start.0 - ready.0;
        *core
    }

    /// Ends a node's threads, with the jobs that they had yet to do. A core that other nodes use
    /// too stays booked.
    pub fn abandon_jobs(&mut self, now: Micros, node: NodeId) {
        self.threads[node.0] = Thread::ALL.map(|thread| ThreadTime {
            busy_us: self.busy_us(now, node, thread),
            ..ThreadTime::default()
        });
        if self.cores_free_at.len() == self.threads.len() {
            self.cores_free_at[node.0].fill(now);
        }
    }

    /// How long a thread has waited for a core, in all.
    pub fn waited_us(&self, node: NodeId, thread: Thread) -> u64 {
        self.threads[node.0][thread as usize].waited_us
    }

    /// How long a thread has worked by `now`.
    pub fn busy_us(&self, now: Micros, node: NodeId, thread: Thread) -> u64 {
        let thread = self.threads[node.0][thread as usize];
        (thread.busy_us).saturating_sub(thread.free_at.0.saturating_sub(now.0))
    }

    /// How long the cores of a node's machine have worked by `now`, on average.
    pub fn cores_busy_us(&self, now: Micros, node: NodeId) -> u64 {
        let machine = self.machine_of(node);
        let sharers = (machine..self.threads.len()).step_by(self.cores_free_at.len());
        let worked =
            sharers.flat_map(|node| Thread::ALL.map(|it| self.busy_us(now, NodeId(node), it)));
        worked.sum::<u64>() / self.cores_free_at[machine].len() as u64
    }

    pub fn start_counting(&mut self) {
        for thread in self.threads.iter_mut().flatten() {
            thread.busy_us = 0;
        }
    }

    fn machine_of(&self, node: NodeId) -> usize {
        node.0 % self.cores_free_at.len()
    }
}
