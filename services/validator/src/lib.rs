//! The validator: a pure replica inside an actor, with its HTTP API.

pub mod replica;
