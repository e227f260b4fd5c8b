//! The canonical order of a block's parts: by their 32-byte keys.

use proxima_digest::{Id, Member, sort_key};

use crate::FastMap;

/// Members are large, so their keys are sorted, and each member is moved only once.
pub(crate) fn sort_by_id<T: Member>(members: &mut [T]) {
    let key = |member: &T| sort_key(&member.id());
    if !members.is_sorted_by_key(key) {
        members.sort_by_cached_key(key);
    }
}

pub(crate) fn sorted_by_key<K: Copy, V: Copy>(
    map: &FastMap<K, V>,
    bytes: impl Fn(&K) -> &Id,
) -> Vec<(K, V)> {
    let mut entries: Vec<_> = map.iter().map(|(key, value)| (*key, *value)).collect();
    entries.sort_unstable_by_key(|(key, _)| sort_key(bytes(key)));
    entries
}
