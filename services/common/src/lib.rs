//! What both services share: configuration, metrics and HTTP plumbing.
