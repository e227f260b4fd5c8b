//! One engine at a time, against scripted peers with real keys. Whole shards under faults are the
//! simulator's job.

mod bench;
mod tree;
mod view_change;
mod voting;
