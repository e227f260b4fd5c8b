//! Workloads, the open-loop load driver and its reports.
//!
//! Fill in a [`Plan`], give it to [`run`] with a gateway and the faucets' keys, and print,
//! serialize or [`write`](Report::write) the [`Report`]. What is sent ([`workload`], [`placement`]),
//! what becomes of it ([`tracker`]) and what the counters say ([`books`], [`Breakdown`]) are pure;
//! `driver` holds the sockets and clocks. [`run_course`] adds rounds, a search for a rate and a
//! [`DetailedReport`], and [`simulate`] does the same in virtual time.

pub mod books;
mod breakdown;
mod ceiling;
mod course;
mod driver;
mod error;
mod fraction;
pub mod placement;
mod plan;
mod progress;
pub mod report;
mod signing;
mod simulated;
mod stop;
pub mod tracker;
pub mod workload;

pub use breakdown::Breakdown;
pub use ceiling::batch_verify_microseconds;
pub use course::Course;
pub use driver::{Watch, run, run_course};
pub use error::{LoadError, PlanError};
pub use fraction::Fraction;
pub use placement::shard_of_name;
pub use plan::{Extent, Pattern, Plan, Popularity, Rate, Source, Synthetic};
pub use progress::Progress;
pub use report::{
    Coordinate, DetailedReport, Findings, Point, Report, Requirement, Run, SweepReport,
};
pub use simulated::{Simulation, SimulationError, SimulationProgress, simulate};
pub use stop::Stop;
