//! Performs a replica's actions about snapshots, in virtual time.

use std::{hash::Hash, rc::Rc};

use proxima_ledger::{Height, codec, snapshot::SnapshotWrite};
use proxima_replica::{PeerMessage, SnapshotAction, SnapshotEvent, SnapshotMessage};
use rand::RngExt;

use super::{Links, Micros, Name, NodeId, Packet, Trip, Watcher, World, node::Input};

/// Making a snapshot takes as long as so many writes.
const WRITES_PER_BUILD: u64 = 8;

/// Something about snapshots that is queued for a node.
pub(super) enum SnapshotInput {
    Received(Rc<SnapshotEvent>),
    /// The result of work that the node began in this life.
    Ended(u64, SnapshotEvent),
    /// A write that it began in this life reaches the disk. It hears of that a little later.
    Applied(u64, SnapshotWrite),
}

impl<L: Links, W: Watcher> World<L, W> {
    /// Whether a validator has begun a write about snapshots and has not heard that it is durable.
    pub(crate) fn is_writing_snapshot(&self, node: NodeId) -> bool {
        (self.nodes[node.0].process.as_ref()).is_some_and(|process| process.is_writing_snapshot)
    }

    pub(super) fn perform_snapshot_actions(&mut self, id: NodeId, actions: Vec<SnapshotAction>) {
        let (Name::Validator(shard, own), life) = (self.name(id), self.life(id)) else {
            return;
        };
        for action in actions {
            match action {
                SnapshotAction::Send { to, message } => {
                    self.send_about_snapshots(id, self.recipients(shard, own, to), message);
                }
                SnapshotAction::Build(job) => {
                    let built = SnapshotEvent::Built(job.run().into());
                    self.after_writes(WRITES_PER_BUILD, id, SnapshotInput::Ended(life, built));
                }
                SnapshotAction::Write(write) => {
                    self.mark_writing(id, true);
                    self.after_writes(1, id, SnapshotInput::Applied(life, write));
                }
                SnapshotAction::ServeChunk { to, height, index } => {
                    if let Some(chunk) = self.disk(id).chunk(height, index) {
                        let message = SnapshotMessage::Chunk {
                            height,
                            index,
                            chunk,
                        };
                        self.send_about_snapshots(id, vec![self.validator(shard, to)], message);
                    }
                }
            }
        }
    }

    pub(super) fn handle_snapshot_input(&mut self, id: NodeId, input: SnapshotInput) {
        let event = match input {
            SnapshotInput::Received(event) => Rc::unwrap_or_clone(event),
            SnapshotInput::Ended(life, event) if life == self.life(id) => event,
            SnapshotInput::Applied(life, write) if life == self.life(id) => {
                let disk = &mut self.nodes[id.0].disk;
                self.watcher.snapshot_written(id, &write, disk);
                disk.apply(write);
                return self.after_writes(
                    1,
                    id,
                    SnapshotInput::Ended(life, SnapshotEvent::Written),
                );
            }
            SnapshotInput::Ended(..) | SnapshotInput::Applied(..) => return,
        };
        if matches!(event, SnapshotEvent::Written) {
            self.mark_writing(id, false);
        }
        self.drive_replica(id, |replica, clock| replica.handle_snapshot(clock, event));
    }

    fn mark_writing(&mut self, id: NodeId, is_writing: bool) {
        if let Some(process) = &mut self.nodes[id.0].process {
            process.is_writing_snapshot = is_writing;
        }
    }

    fn after_writes(&mut self, count: u64, id: NodeId, input: SnapshotInput) {
        let delay_us = count * self.rng.random_range(self.settings.write_us.clone());
        self.queue_snapshot_input(self.now.plus_us(delay_us), id, input);
    }

    fn queue_snapshot_input(&mut self, at: Micros, id: NodeId, input: SnapshotInput) {
        self.queue.add(at, (id, Input::Snapshot(input.into())));
    }

    fn send_about_snapshots(&mut self, id: NodeId, to: Vec<NodeId>, message: SnapshotMessage) {
        let (Name::Validator(_, from), now) = (self.name(id), self.now) else {
            return;
        };
        let frame = codec::encode(&message);
        if !SnapshotMessage::is_in(&frame) || codec::decode(&frame).ok().as_ref() != Some(&message)
        {
            return (self.watcher).broke(id, format!("{message:?} changes in the codec"));
        }
        (now, id, &frame).hash(&mut self.trace);
        self.watcher.sent_about_snapshots(id, &message);
        // Links know a packet by its purpose and size, and this message has block sync's purpose.
        let packet = Packet::Peer(PeerMessage::GetBlocks { from: Height(0) });
        let event = Rc::new(SnapshotEvent::Peer { from, message });
        for to in self.with_twins(to) {
            self.count_traffic(packet.purpose(), frame.len());
            let trip = Trip {
                sent_at: now,
                from: id,
                to,
                packet: &packet,
                bytes: frame.len(),
            };
            let mut arrivals = Vec::new();
            self.links.carry(trip, &mut |at| arrivals.push(at.max(now)));
            for at in arrivals {
                self.queue_snapshot_input(at, to, SnapshotInput::Received(event.clone()));
            }
        }
    }
}
