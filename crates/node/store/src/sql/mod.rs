//! One way to talk to both databases.

mod change;
mod connection;
mod postgres;
mod value;
mod warnings;

pub(crate) use change::Change;
pub(crate) use connection::Connection;
pub(crate) use value::{Row, Value};
pub(crate) use warnings::with_warning;
