//! The coordinator: a pure lane broker inside an actor, with the gateway.

pub mod broker;
