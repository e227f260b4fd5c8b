//! The protocol under seeded faults, and the checks under sabotage.

mod behaviours;
mod collision;
mod pacing;
mod referee;
mod sabotage;
mod seeds;
mod stage;
mod view_change;
mod world;
