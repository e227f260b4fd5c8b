//! Frames that reach a machine: past a cut, through its interface, and to its network thread.

use std::rc::Rc;

use proxima_queues::{Next, interface::ReceiveQueue};

use super::{Host, Machine, Occurrence, Thread};
use crate::world::{Name, NodeId, Packet};

/// A frame that has reached a machine.
pub(in crate::world) struct Arrival {
    pub sender: Name,
    pub packet: Rc<Packet>,
    pub payload_bytes: usize,
}

impl Arrival {
    fn decode(self, host: &mut Host) {
        let read_at = host.run(Thread::Links, host.costs.frame_ns(self.payload_bytes));
        host.schedule(read_at, Occurrence::Decoded(self.sender, self.packet));
    }
}

/// The frames from one node that wait for the receiving interface.
pub(super) struct Reader {
    queue: ReceiveQueue<Arrival>,
    /// Whether an [`Occurrence::ReaderDue`] is on its way.
    is_waiting: bool,
}

impl Machine {
    pub fn receive(&mut self, host: &mut Host, from: NodeId, arrival: Arrival) {
        if self.is_cut_from(&arrival.packet) {
            return;
        }
        let Some(interface) = &self.receiving else {
            return arrival.decode(host);
        };
        let reader = self.readers.entry(from).or_insert_with(|| Reader {
            queue: ReceiveQueue::new(interface.clone()),
            is_waiting: false,
        });
        let bytes = arrival.payload_bytes;
        // A frame that finds no room is lost, as it would be in its live sender's full queue.
        if reader.queue.push(host.now.into(), arrival, bytes).is_ok() && !reader.is_waiting {
            self.read_frames(host, from);
        }
    }

    /// Decodes the frames from one node that have passed the interface, and sets a time for the rest.
    pub fn read_frames(&mut self, host: &mut Host, from: NodeId) {
        let Some(reader) = self.readers.get_mut(&from) else {
            return;
        };
        reader.is_waiting = loop {
            match reader.queue.next(host.now.into()) {
                Next::Ready(arrival) => arrival.decode(host),
                Next::WaitUntil(due_at) => {
                    host.schedule(due_at.into(), Occurrence::ReaderDue(from));
                    break true;
                }
                Next::Idle => break false,
            }
        };
    }
}
