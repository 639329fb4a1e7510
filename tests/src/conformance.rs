//! What every [`ObjectStore`] must do, whatever is behind it.

use bytes::Bytes;
use fanlight_backend::{Condition, Error, ObjectStore};
use futures::{StreamExt, TryStreamExt, future, stream};

/// Checks an empty, writable store.
pub async fn check(store: &dyn ObjectStore) {
    absence_is_not_an_error(store).await;
    objects_and_ranges_read_back(store).await;
    conditions_hold(store).await;
    one_of_many_conditional_writers_wins(store).await;
    long_listings_are_whole_and_ordered(store).await;
}

async fn put(
    store: &dyn ObjectStore,
    key: &str,
    body: impl Into<Bytes>,
    condition: Condition,
) -> Result<String, Error> {
    store.put(key, body.into(), "image/png", condition).await
}

async fn read(store: &dyn ObjectStore, key: &str, range: Option<std::ops::Range<u64>>) -> (u64, Bytes) {
    let object = store.get(key, range).await.unwrap().unwrap();
    (object.meta.len, object.bytes().await.unwrap())
}

async fn keys(store: &dyn ObjectStore, prefix: &str, after: &str) -> Vec<String> {
    store.list(prefix, after).map_ok(|listed| listed.key).try_collect().await.unwrap()
}

async fn absence_is_not_an_error(store: &dyn ObjectStore) {
    assert_eq!(store.head("no/such").await.unwrap(), None);
    assert!(store.get("no/such", None).await.unwrap().is_none());
    assert!(store.get("no/such", Some(0..10)).await.unwrap().is_none());
    store.delete("no/such").await.unwrap();
    assert!(keys(store, "no/", "").await.is_empty());
}

async fn objects_and_ranges_read_back(store: &dyn ObjectStore) {
    let body: Bytes = (0..700_000u32).map(|at| (at % 251) as u8).collect();
    for key in ["names/a b.png", "names/a+b.png", "names/100%25 (é).png"] {
        let etag = put(store, key, body.clone(), Condition::Always).await.unwrap();
        let meta = store.head(key).await.unwrap().unwrap();
        assert_eq!((meta.len, &meta.etag), (700_000, &etag), "{key}");
        let listed: Vec<_> =
            store.list(key, "").map_ok(|listed| (listed.key, listed.meta)).try_collect().await.unwrap();
        assert_eq!(listed, [(key.to_owned(), meta)]);
        assert_eq!(read(store, key, None).await, (700_000, body.clone()));
        assert_eq!(read(store, key, Some(5..300_000)).await, (700_000, body.slice(5..300_000)));
        assert_eq!(read(store, key, Some(699_990..800_000)).await, (700_000, body.slice(699_990..)));
        store.delete(key).await.unwrap();
        assert_eq!(store.head(key).await.unwrap(), None);
    }
    put(store, "empty", "", Condition::Always).await.unwrap();
    assert_eq!(read(store, "empty", Some(0..4096)).await, (0, Bytes::new()));
}

async fn conditions_hold(store: &dyn ObjectStore) {
    let is_conflict = |result| matches!(result, Err(Error::Conflict));
    let first = put(store, "cas", "one", Condition::IfAbsent).await.unwrap();
    assert!(is_conflict(put(store, "cas", "two", Condition::IfAbsent).await));
    let second = put(store, "cas", "two", Condition::IfMatch(first.clone())).await.unwrap();
    assert!(is_conflict(put(store, "cas", "six", Condition::IfMatch(first)).await));
    assert_eq!(read(store, "cas", None).await.1, "two");
    store.delete("cas").await.unwrap();
    assert!(is_conflict(put(store, "cas", "ten", Condition::IfMatch(second)).await));
}

async fn one_of_many_conditional_writers_wins(store: &dyn ObjectStore) {
    let etag = put(store, "race", "start", Condition::Always).await.unwrap();
    let writers =
        (0..8).map(|writer| put(store, "race", writer.to_string(), Condition::IfMatch(etag.clone())));
    let results = future::join_all(writers).await;
    let winners: Vec<usize> = (0..8).filter(|writer| results[*writer].is_ok()).collect();
    assert_eq!(winners.len(), 1, "{results:?}");
    assert_eq!(read(store, "race", None).await.1, winners[0].to_string());
}

async fn long_listings_are_whole_and_ordered(store: &dyn ObjectStore) {
    // More than S3's page of 1000, and in byte order `-` comes before `/`.
    let mut all: Vec<String> = (0..1003).map(|index| format!("list/{index:04}")).collect();
    all.extend(["list/a-b", "list/a/b", "list/a0"].map(String::from));
    let writes =
        stream::iter(all.clone()).map(|key| async move { put(store, &key, "", Condition::Always).await });
    writes.buffer_unordered(8).try_collect::<Vec<_>>().await.unwrap();
    put(store, "listless", "", Condition::Always).await.unwrap();
    assert_eq!(keys(store, "list/", "").await, all);
    assert_eq!(keys(store, "list/", "list/1001").await, all[1002..]);
    assert_eq!(keys(store, "list/a", "").await, all[1003..]);
}
