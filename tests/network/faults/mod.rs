//! Real processes on Postgres, broken under load.
//!
//! Each test ends with every transfer settled exactly once and a passed audit, and each time a
//! fault is healed, new transfers must settle within [`traffic::RESUME_DEADLINE`].

mod coordinators;
mod drill;
mod lanes;
mod postgres;
mod snapshots;
pub mod traffic;
mod validators;
