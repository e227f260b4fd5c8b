//! Places a network's nodes in regions, and gives the delay of each link.
//!
//! A [`RoundTrips`] table says how far regions lie apart. A [`Geography`] puts the validators and
//! the coordinators into them. Live links and simulated ones both take their delays from it.

mod figures;
mod geography;
mod round_trips;

pub use figures::Figures;
pub use geography::{Geography, Layout, Site};
pub use round_trips::RoundTrips;

/// Regions that cannot be used, and why, in one line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct RegionError(String);
