//! How a node's process ended.

use std::process::ExitStatus;

use crate::NodeId;

/// The exit status for wrong usage or unreadable input.
const USAGE_STATUS: i32 = 2;

/// A node that has ended and been reaped.
#[derive(Clone, Debug)]
pub struct Death {
    pub node: NodeId,
    pub status: ExitStatus,
    /// The last line that this process logged, if it logged any.
    pub last_line: Option<String>,
}

impl Death {
    /// A node that fails says why in its last line. One that is killed logs nothing.
    pub fn cause(&self) -> String {
        match (self.status.code(), &self.last_line) {
            (Some(1..), Some(line)) => line.trim_start_matches("error: ").to_owned(),
            _ => self.status.to_string(),
        }
    }

    pub(crate) fn was_misconfigured(&self) -> bool {
        self.status.code() == Some(USAGE_STATUS)
    }
}
