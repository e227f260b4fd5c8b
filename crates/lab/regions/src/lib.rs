//! Places a network's nodes in regions, and gives the delay of each link.
//!
//! A [`RoundTrips`] table says how far regions lie apart, and may have gaps. A [`Geography`] puts the
//! validators and the coordinators into regions that have none between them. Live links and
//! simulated ones both take their delays from it.

mod distances;
mod figures;
mod gaps;
mod geography;
mod matrix;
mod names;
mod round_trips;
mod unit;

pub use figures::Figures;
pub use geography::{Geography, Layout, Site};
pub use names::RegionError;
pub use round_trips::RoundTrips;
pub use unit::TimeUnit;
