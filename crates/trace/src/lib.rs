//! Reads transfer traces as people have them.
