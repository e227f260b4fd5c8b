//! Keys, transfers, blocks, certificates, execution and lanes.
