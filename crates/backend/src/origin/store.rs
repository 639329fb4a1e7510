//! An origin as a store of objects.

use std::ops::Range;

use async_trait::async_trait;
use bytes::Bytes;
use futures::StreamExt;
use futures::stream::{self, BoxStream};

use super::{Need, Origin, Trust};
use crate::{Condition, Error, Listed, Meta, Object, ObjectStore};

fn read_only<T>() -> Result<T, Error> {
    Err(Error::Setup("an origin can only be read, one URL at a time".into()))
}

impl Origin {
    pub(crate) async fn meta(&self, key: &str, trust: Trust) -> Result<Option<Meta>, Error> {
        Ok(self.resolve(key, Need::Meta, trust).await?.map(|image| image.version.meta))
    }

    pub(crate) async fn object(
        &self,
        key: &str,
        range: Option<Range<u64>>,
        trust: Trust,
    ) -> Result<Option<Object>, Error> {
        let body = self.resolve(key, Need::Body, trust).await?.and_then(|image| image.body);
        Ok(body.map(|body| body.into_object(range)))
    }
}

#[async_trait]
impl ObjectStore for Origin {
    fn name(&self) -> &str {
        self.client.site.base.as_str()
    }

    async fn head(&self, key: &str) -> Result<Option<Meta>, Error> {
        self.meta(key, Trust::WhileFresh).await
    }

    async fn get(&self, key: &str, range: Option<Range<u64>>) -> Result<Option<Object>, Error> {
        self.object(key, range, Trust::WhileFresh).await
    }

    async fn put(&self, _: &str, _: Bytes, _: &str, _: Condition) -> Result<String, Error> {
        read_only()
    }

    async fn delete(&self, _: &str) -> Result<(), Error> {
        read_only()
    }

    fn list(&self, _: &str, _: &str) -> BoxStream<'static, Result<Listed, Error>> {
        stream::iter([read_only()]).boxed()
    }

    fn as_origin(&self) -> Option<&Origin> {
        Some(self)
    }
}
