//! The `proxima` binary as its users run it: real processes on loopback.
//!
//! The Postgres tests need the server that `scripts/test` starts.

mod answers;
mod api;
mod archives;
mod backups;
mod cleanup;
mod compare;
mod divergence;
mod draining;
mod experiments;
mod faults;
mod flags;
mod floods;
mod harness;
mod init;
mod install;
mod liars;
mod placement;
mod publishing;
mod recovery;
mod reference;
mod regions;
mod retention;
mod rollbacks;
mod shortages;
mod sim;
mod simulated;
mod stored;
mod throwaway;
mod up;
mod user_files;
mod verdicts;
mod wallet;
