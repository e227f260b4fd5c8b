//! The protocol under seeded faults, and the checks under sabotage.

mod behaviours;
mod collision;
mod costs;
mod delivery;
mod distance;
mod divergence;
mod fallbacks;
mod floods;
mod invariants;
mod network;
mod pacing;
mod recovery;
mod rollbacks;
mod sabotage;
mod seeds;
mod senders;
mod setup;
mod snapshots;
mod testbed;
mod timers;
mod view_change;
mod world;
