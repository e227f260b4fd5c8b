//! The ledger's rules, on real keys.

mod books;
mod certificates;
mod execution;
mod genesis;
mod invalid_blocks;
mod lane_proofs;
mod leader_schedule;
mod pacing;
mod pairings;
mod signatures;
mod snapshots;
mod tables;
mod transfers;
