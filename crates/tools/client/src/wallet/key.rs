//! Key files: 64 hex digits that only their owner can read.

use std::path::Path;

use proxima_files::{read_key, write_key};
use proxima_ledger::AccountKey;

use crate::wallet::WalletError;

/// Makes a key in a new file. It never replaces one.
pub fn create_key(file: &Path) -> Result<AccountKey, WalletError> {
    let seed = rand::random();
    write_key(file, &seed)?;
    Ok(AccountKey::from_seed(seed))
}

pub fn load_key(file: &Path) -> Result<AccountKey, WalletError> {
    Ok(AccountKey::from_seed(read_key(file)?))
}
