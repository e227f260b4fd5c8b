//! Delivery: how a certified batch reaches a destination that already holds hints of its items.
//!
//! 1. **Offer.** The source describes the batch in a few bytes: [`Delivery::offer`].
//! 2. **Rebuild.** The destination picks the likely items out of its hints: [`Offer::rebuild`].
//!    The coordinator does the same with its copy of them.
//! 3. **Supply.** The source answers the coordinator for what is still missing: [`Delivery::supply`].
//!
//! The batch's Merkle root decides what is accepted, so no method can put a wrong item on a ledger.
//! If a method's guess falls short, the exchange of `proxima_digest` completes it. If an offer
//! has a flaw ([`Offer::flaw`], [`Offer::flaw_given`]), the coordinator has the batch sent in full.
//!
//! A method is one file in `methods/`, and one line in `methods/mod.rs`.

mod delivery;
#[cfg(feature = "sabotage")]
pub mod faulty;
mod feedback;
mod hints;
mod method;
mod methods;
mod offer;

pub use delivery::{Delivery, UnknownDelivery};
pub use feedback::RecentConflicts;
pub use hints::{HintMark, Hints};
pub use method::Forecast;
pub use offer::{FirstGuess, Offer};
