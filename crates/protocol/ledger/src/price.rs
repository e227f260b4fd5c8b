//! The prices of the paper's books, as a mode's row lists them.

/// Where a message travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Scope {
    /// Between shards. The coordinator counts these.
    Cross,
    /// Within the receiving shard. Each of its validators counts its own.
    Intra,
}

impl Scope {
    pub fn as_str(self) -> &'static str {
        self.into()
    }
}

/// A step as its mode's row lists it.
#[derive(Debug)]
pub(crate) struct Price {
    pub kind: &'static str,
    pub scope: Scope,
    pub messages: u64,
    pub bytes_per_message: u64,
}

pub(crate) const fn cross(kind: &'static str, messages: u64, bytes_per_message: u64) -> Price {
    Price {
        kind,
        scope: Scope::Cross,
        messages,
        bytes_per_message,
    }
}

pub(crate) const fn intra(kind: &'static str, messages: u64, bytes_per_message: u64) -> Price {
    Price {
        scope: Scope::Intra,
        ..cross(kind, messages, bytes_per_message)
    }
}
