//! An account's key, payments, history and proofs.

mod error;
mod evidence;
mod history;
mod key;
mod nonce_lock;
mod payer;
mod payment;
mod proof;
mod send;

pub use error::WalletError;
pub use history::{Entry, History, RetainedEntries};
pub use key::{create_key, load_key};
pub use payment::{Payment, Progress, Receipt, Seen};
pub use proof::{
    SavedProof, fetch_balance_proof, fetch_proof, load_any_proof, save_balance_proof, save_proof,
};
pub use send::{pay, send};
