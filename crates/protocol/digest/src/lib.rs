//! Distance-preserving digests, blooms, Merkle trees and set reconciliation.
//!
//! Reconciliation copies a set from a *holder* to a *guesser* whose pool already has most of it:
//!
//! 1. The holder offers a [`SetCommitment`] and an [`offer_bloom`].
//! 2. A [`Guesser`] picks the likely members out of its pool, and states its [`Need`].
//! 3. The holder answers with a [`Supply`], computed by [`supply`], until nothing is needed.
//!
//! Digests can be made to collide, so they only speed this up. No set is accepted without its
//! Merkle root.
//!
//! The crate uses no clock, thread or ambient randomness: salts and seeds are arguments.

mod bloom;
mod bytes;
mod calibration;
mod digest;
mod guesser;
mod hash;
mod holder;
pub mod merkle;
mod residual;
#[doc(hidden)]
pub mod sabotage;
mod set;
mod splitmix;
mod summary;

pub use bloom::Bloom;
pub use bytes::read_bytes;
pub use calibration::{Thresholds, calibrate};
pub use digest::Digest;
pub use guesser::Guesser;
pub use hash::sha256;
pub use holder::{Need, Supply, offer_bloom, supply};
pub use set::{Member, SetCommitment, sort_key};
pub use summary::Summary;

/// The SHA-256 hash that names an item.
pub type Id = [u8; 32];
