//! How busy the machines were.

use std::fmt;

use serde::Serialize;

use super::{Machine, Machines, Thread, Written};
use crate::world::{Micros, Name, NodeId, nodes::Nodes};

/// The share of a time for which one resource was in use.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Usage {
    /// Such as "validator 0-2" or "coordinator 0".
    pub node: String,
    /// Such as "cores", "relay thread", "sending interface" or "link to validator 1-0".
    pub resource: String,
    pub busy: f64,
}

impl fmt::Display for Usage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (node, resource, percent) = (&self.node, &self.resource, self.busy * 100.0);
        write!(formatter, "the {resource} of {node} ({percent:.0}% busy)")
    }
}

#[derive(Clone, Copy)]
enum Resource {
    Cores,
    Thread(Thread),
    Link(NodeId),
    SendingInterface,
    ReceivingInterface,
}

impl Machine {
    /// How long its sending and its receiving interface have ever been busy.
    fn interfaces_busy_us(&self, now: Micros) -> [u64; 2] {
        [&self.sending, &self.receiving]
            .map(|it| (it.as_ref()).map_or(0, |it| it.busy_time(now.into()).as_micros() as u64))
    }
}

impl Machines {
    /// Forgets what the machines have written, and how busy they have been.
    pub(in crate::world) fn start_counting(&mut self, now: Micros) {
        self.counting_since = now;
        self.written = Written::default();
        self.processors.start_counting();
        for machine in &mut self.each {
            machine.commits.waited_us = 0;
            machine.uncounted_interfaces_us = machine.interfaces_busy_us(now);
            machine.links.values_mut().for_each(|link| link.busy_ns = 0);
        }
    }

    /// The resource that has been in use for longest. `None` if no time has passed.
    pub(in crate::world) fn busiest(&self, now: Micros, nodes: &Nodes) -> Option<Usage> {
        let span_us = Some(now.0 - self.counting_since.0).filter(|us| *us > 0)?;
        let all = nodes
            .ids()
            .flat_map(|id| self.busy_us(now, id).map(move |it| (id, it)));
        let (id, (resource, busy_us)) = all.max_by_key(|(_, (_, busy_us))| *busy_us)?;
        let resource = match (resource, nodes[id].name) {
            (Resource::Cores, _) => "cores".into(),
            (Resource::Thread(Thread::Logic), Name::Validator(..)) => "replica thread".into(),
            (Resource::Thread(Thread::Logic), Name::Coordinator(_)) => "relay thread".into(),
            (Resource::Thread(Thread::Links), _) => "network thread".into(),
            (Resource::Thread(Thread::Signatures), _) => "signature checks".into(),
            (Resource::Thread(Thread::Commits), _) => "commits".into(),
            (Resource::Thread(Thread::Checkpoints), _) => "checkpoints".into(),
            (Resource::Link(to), _) => format!("link to {}", nodes.label(to)),
            (Resource::SendingInterface, _) => "sending interface".into(),
            (Resource::ReceivingInterface, _) => "receiving interface".into(),
        };
        Some(Usage {
            node: nodes.label(id),
            resource,
            busy: (busy_us as f64 / span_us as f64).min(1.0),
        })
    }

    fn busy_us(&self, now: Micros, id: NodeId) -> impl Iterator<Item = (Resource, u64)> {
        let machine = &self.each[id.0];
        let threads = Thread::ALL.map(|thread| {
            let on_disk_us = if thread == Thread::Commits {
                machine.commits.waited_us
            } else {
                0
            };
            (
                Resource::Thread(thread),
                self.processors.busy_us(now, id, thread) + on_disk_us,
            )
        });
        let links =
            (machine.links.iter()).map(move |(to, it)| (Resource::Link(*to), it.busy_us(now)));
        let cores = (Resource::Cores, self.processors.cores_busy_us(now, id));
        let interfaces = [Resource::SendingInterface, Resource::ReceivingInterface].into_iter();
        let spans =
            (machine.interfaces_busy_us(now).into_iter()).zip(machine.uncounted_interfaces_us);
        let interfaces = interfaces.zip(spans.map(|(ever, before)| ever.saturating_sub(before)));
        interfaces.chain(threads).chain(links).chain([cores])
    }
}
