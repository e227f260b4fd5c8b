//! The flags that several commands share.

mod load;
mod network;
mod place;
pub mod values;

pub use load::LoadFlags;
pub use network::{NetworkFlags, shard_count};
pub use place::{DEFAULT_DIR, PlaceFlags};
