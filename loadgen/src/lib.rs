//! Workloads, the open-loop load driver and its reports.
//!
//! Lay a [`Plan`] out as a workload, and give that to [`run_live`] with a gateway and the faucets'
//! keys, or to [`simulate`]. Each gives a [`Measurement`] of one network, and one or more of those
//! make a [`LoadReport`]. What is sent ([`workload`], [`placement`]), what becomes of it
//! ([`tracker`]) and what the counters say ([`books`], [`Breakdown`]) are pure; `driver` holds the
//! sockets and clocks.

pub mod books;
mod ceiling;
mod driver;
mod error;
mod faults;
mod fraction;
pub mod placement;
mod plan;
mod progress;
mod rate_search;
mod report;
mod rounds;
mod signing;
mod simulated;
mod stop;
pub mod tracker;
pub mod workload;

pub use ceiling::batch_verify_microseconds;
pub use driver::{Injector, Watch, memory_limit_bytes, run_live};
pub use error::{LoadError, PlanError};
pub use faults::{Blow, Fault, NetworkSize, gateway_under};
pub use fraction::Fraction;
pub use placement::shard_of_name;
pub use plan::{Extent, Pattern, Plan, Popularity, Rate, Source, Synthetic};
pub use progress::Progress;
pub use report::{
    Breakdown, Coordinate, Detail, LoadReport, Measurement, NetworkSetup, Requirement, Run,
    set_aside,
};
pub use rounds::turns_of;
pub use simulated::{MemoryNeed, Simulation, SimulationError, SimulationProgress, simulate};
pub use stop::Stop;
