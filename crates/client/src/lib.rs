//! The HTTP API's types, a typed client and the audit.
