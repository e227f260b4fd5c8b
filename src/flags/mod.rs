//! The flags that several commands share.

mod access;
mod byzantine;
mod delivery;
mod load;
mod network;
mod place;
mod regions;
mod rejoin;
mod retention;
mod simulation;
mod sweep;
mod trace;
mod trial;
pub mod values;

pub use access::AccessFlags;
pub use byzantine::{ByzantineFlags, strategy_names};
pub use delivery::DeliveryFlags;
pub use load::{Load, LoadFlags, OpenTraces};
pub use network::{NetworkFlags, shard_count};
pub use place::{DEFAULT_DIR, PlaceFlags};
pub use regions::RegionFlags;
pub use rejoin::RejoinFlags;
pub use retention::RetentionFlags;
pub use simulation::SimulationFlags;
pub use sweep::Sweep;
pub use trace::TraceFlags;
pub use trial::{Trial, TrialFlags};
