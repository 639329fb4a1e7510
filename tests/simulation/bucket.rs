//! A bucket in memory. Like S3's, its ETags are hashes of the content.

use std::collections::BTreeMap;
use std::ops::Range;

use async_trait::async_trait;
use bytes::Bytes;
use fanlight_backend::{Condition, Error, Listed, Meta, Object, ObjectStore};
use fanlight_model::Digest;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use parking_lot::Mutex;

pub type Objects = BTreeMap<String, (Meta, Bytes)>;
/// Called after each write or delete, with its key.
type Observer = Box<dyn Fn(&Objects, &str) + Send + Sync>;

pub struct Bucket {
    pub objects: Mutex<Objects>,
    observer: Observer,
}

impl Bucket {
    pub fn observed_by(observer: impl Fn(&Objects, &str) + Send + Sync + 'static) -> Bucket {
        Bucket { objects: Mutex::default(), observer: Box::new(observer) }
    }
}

#[async_trait]
impl ObjectStore for Bucket {
    fn name(&self) -> &str {
        "memory"
    }

    async fn head(&self, key: &str) -> Result<Option<Meta>, Error> {
        Ok(self.objects.lock().get(key).map(|object| object.0.clone()))
    }

    async fn get(&self, key: &str, range: Option<Range<u64>>) -> Result<Option<Object>, Error> {
        Ok(self.objects.lock().get(key).cloned().map(|(meta, bytes)| {
            let Range { start, end } = range.unwrap_or(0..meta.len);
            let part = bytes.slice(start.min(meta.len) as usize..end.min(meta.len) as usize);
            Object { meta, body: stream::iter([Ok(part)]).boxed() }
        }))
    }

    async fn put(&self, key: &str, body: Bytes, _: &str, condition: Condition) -> Result<String, Error> {
        let objects = &mut self.objects.lock();
        match (condition, objects.get(key)) {
            (Condition::Always, _) | (Condition::IfAbsent, None) => {}
            (Condition::IfMatch(etag), Some((meta, _))) if meta.etag == etag => {}
            _ => return Err(Error::Conflict),
        }
        let etag = Digest::of(&body).to_string();
        objects.insert(key.into(), (Meta { len: body.len() as u64, etag: etag.clone() }, body));
        (self.observer)(objects, key);
        Ok(etag)
    }

    async fn delete(&self, key: &str) -> Result<(), Error> {
        let objects = &mut self.objects.lock();
        objects.remove(key);
        (self.observer)(objects, key);
        Ok(())
    }

    fn list(&self, prefix: &str, after: &str) -> BoxStream<'static, Result<Listed, Error>> {
        let objects = self.objects.lock();
        let matching =
            objects.range(prefix.max(after).to_owned()..).take_while(|(key, _)| key.starts_with(prefix));
        let listed = matching
            .filter(|(key, _)| *key != after)
            .map(|(key, (meta, _))| Ok(Listed { key: key.clone(), meta: meta.clone() }));
        stream::iter(listed.collect::<Vec<_>>()).boxed()
    }
}

#[tokio::test]
async fn the_simulated_bucket_conforms() {
    fanlight_tests::conformance::check(&Bucket::observed_by(|_, _| {})).await;
}
