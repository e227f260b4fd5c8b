//! Which export a set of column names comes from.

use crate::columns::Names;

pub(crate) const UNRECOGNISED: &str = "plain transfers";
pub(crate) const XBLOCK: &str = "XBlock or BlockEmulator transactions";

/// Blockscout borrows Etherscan's names for the hash and the time, but not those of the parties.
fn is_explorer(names: &Names) -> bool {
    names.has_any(&["unixtimestamp", "utctimestamp", "fromnametag"])
        && names.has_any(&["txhash", "transactionhash"])
}

pub(crate) fn is_blockscout(names: &Names) -> bool {
    is_explorer(names) && names.has_any(&["fromaddress"])
}

pub(crate) fn is_etherscan(names: &Names) -> bool {
    is_explorer(names) && !is_blockscout(names)
}

/// The export's name, for the summary.
pub(crate) fn recognise(names: &Names) -> Option<&'static str> {
    let has = |words: &[&str]| names.has_any(words);
    let [transactions, token_transfers] = if is_blockscout(names) {
        ["Blockscout transactions", "Blockscout token transfers"]
    } else if is_etherscan(names) {
        ["Etherscan transactions", "Etherscan token transfers"]
    } else if has(&["fromiscontract"]) {
        [XBLOCK, "XBlock token transfers"]
    } else if has(&["actionfrom"]) {
        return Some("cryo traces");
    } else if has(&["valuestring", "valuebinary", "valuef64", "tokenidstring"]) {
        ["cryo transactions", "cryo token transfers"]
    } else if has(&["blocktime", "evttxhash", "amountraw"]) && has(&["from"]) {
        ["Dune transactions", "Dune token transfers"]
    } else if has(&["fromaddress"]) && has(&["hash", "transactionhash"]) {
        [
            "ethereum-etl or BigQuery transactions",
            "ethereum-etl or BigQuery token transfers",
        ]
    } else {
        return None;
    };
    let tokens = has(&[
        "tokenaddress",
        "tokensymbol",
        "erc20",
        "evttxhash",
        "amountraw",
    ]);
    Some(if tokens {
        token_transfers
    } else {
        transactions
    })
}
