//! The delivery methods.

/// Declares each method's module, and lists its `METHOD`.
macro_rules! register {
    ($($module:ident,)+) => {
        $(mod $module;)+
        pub(crate) const ALL: &[crate::Delivery] = &[$(crate::Delivery($module::METHOD)),+];
    };
}

// The first is the default, and the one that every release understands.
register! {
    bloom,
    coded,
    short_ids,
}
