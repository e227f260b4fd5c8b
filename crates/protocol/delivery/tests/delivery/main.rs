//! The delivery methods, on certified batches.

mod case;
mod coded;
mod methods;
