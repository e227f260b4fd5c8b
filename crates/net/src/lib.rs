//! Mutually authenticated peer links.
