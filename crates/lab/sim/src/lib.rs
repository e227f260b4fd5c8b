//! A deterministic simulator that drives the production replica and relay in virtual time.
//!
//! | Module | Job |
//! |---|---|
//! | [`world`] | The engine: simulated clocks, disks and links around the real state machines |
//! | [`mock_signatures`] | Cheap signatures of the real size |
//! | [`scenario`] | What a seed decides: the network, its load, faults and adversaries |
//! | [`checks`] | The invariant checker |
//! | `run` | Runs one scenario: injects its faults, heals them, and checks liveness |
//! | [`testbed`] | The same engine set up for measurement, as `proxima compare --simulate` loads it |
//! | `costs` | What its nodes pay for their work |
//! | `meter` | Keys that charge for each signature |
//! | `coverage` | Counts of what runs exercised |
//! | `seeds` | Runs many seeds and adds up their results |

pub mod checks;
mod costs;
mod coverage;
mod meter;
pub mod mock_signatures;
mod network_spec;
mod rng;
mod run;
pub mod scenario;
mod seeds;
pub mod testbed;
pub mod world;

pub use costs::{Cost, Costs};
pub use coverage::Coverage;
pub use meter::{SignatureMeter, SignatureWork};
pub use network_spec::{Keys, NetworkSpec};
pub use run::{Run, Verdict};
pub use seeds::{DeliveryCoverage, Failure, SeedResults, run_seeds};
