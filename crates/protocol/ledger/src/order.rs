//! The canonical order of a block's parts: by their 32-byte keys.

use proxima_digest::{Id, Member, sort_key};

/// Members are large, so their keys are sorted, and each member is moved only once.
pub(crate) fn sort_by_id<T: Member>(members: &mut [T]) {
    let key = |member: &T| sort_key(&member.id());
    if !members.is_sorted_by_key(key) {
        members.sort_by_cached_key(key);
    }
}

pub(crate) fn sorted_by_key<'a, K: Copy + 'a, V: Copy + 'a>(
    map: impl IntoIterator<Item = (&'a K, &'a V)>,
    bytes: impl Fn(&K) -> &Id,
) -> Vec<(K, V)> {
    let mut entries: Vec<_> = (map.into_iter().map(|(key, value)| (*key, *value))).collect();
    entries.sort_unstable_by_key(|(key, _)| sort_key(bytes(key)));
    entries
}
