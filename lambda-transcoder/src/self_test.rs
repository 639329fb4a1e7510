//! Proves that a worker can do its job where it runs: it encodes a built-in image and uses the buckets.

use bytes::Bytes;
use fanlight_backend::{Condition, JobQueue, ObjectStore};
use fanlight_model::{Family, Mask, SlotSet, layout};
use futures::TryStreamExt;
use futures::future::join_all;
use serde::{Deserialize, Serialize};

use crate::{Reconciler, Task, Worker};

const SIDE: u16 = 64;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Check {
    pub name: String,
    pub ok: bool,
    /// What was seen, or what went wrong.
    pub detail: String,
}

impl Check {
    fn of(name: &str, result: anyhow::Result<String>) -> Check {
        Check {
            name: name.into(),
            ok: result.is_ok(),
            detail: result.unwrap_or_else(|error| error.to_string()),
        }
    }
}

impl Worker {
    /// It leaves nothing behind, and sends no message.
    pub async fn self_test(&self) -> Vec<Check> {
        let stores = &self.reconciler.stores;
        let (encoded, sources, variants) =
            tokio::join!(encode(&self.reconciler), read(&*stores.sources), write(&*stores.variants));
        let queues = self.queue.check().await.map(|()| "each one answers".into()).map_err(Into::into);
        let mut checks = vec![
            Check::of("reach the queues", queues),
            Check::of("encode", encoded),
            Check::of("read sources", sources),
            Check::of("write variants", variants),
        ];
        let mounts = stores.sources.mounts();
        for (mount, read) in mounts.iter().zip(join_all(mounts.iter().map(|mount| read(mount))).await) {
            checks.push(Check::of(&format!("read {}", mount.prefix()), read));
        }
        checks
    }
}

/// A BMP of gradients and ripples.
fn built_in_image() -> Bytes {
    const HEADER_LEN: u32 = 26;
    let mut bmp = b"BM".to_vec();
    bmp.extend(
        [HEADER_LEN + 3 * u32::from(SIDE * SIDE), 0, HEADER_LEN, 12].into_iter().flat_map(u32::to_le_bytes),
    );
    bmp.extend([SIDE, SIDE, 1, 24].into_iter().flat_map(u16::to_le_bytes));
    for (y, x) in (0..SIDE).flat_map(|y| (0..SIDE).map(move |x| (f32::from(y), f32::from(x)))) {
        let ripple = 24.0 * (x * y / 90.0).sin();
        bmp.extend([60.0 + 2.0 * y, 128.0, 190.0 - 2.0 * x].map(|level| (level + ripple) as u8));
    }
    bmp.into()
}

async fn encode(reconciler: &Reconciler) -> anyhow::Result<String> {
    let wanted: SlotSet =
        Family::RASTER.into_iter().map(|family| Mask::DEFAULT.with_family(family)).collect();
    let task = Task { wanted, ..Task::new(built_in_image(), reconciler.recipe.clone()) };
    let output = reconciler.transcoder.transcode(task).await?;
    if let Some(loss) = output.matrix.losses.iter().find(|loss| loss.reason.contains("encoder failed")) {
        anyhow::bail!("{}", loss.reason);
    }
    anyhow::ensure!(output.matrix.filled() == wanted, "the encoder ran out of time");
    Ok(format!("{} encodes of a built-in image, each scored", output.work.encodes))
}

/// A key that is absent proves less than one that is there: a bucket's policy or its KMS key may still say no.
async fn read(store: &dyn ObjectStore) -> anyhow::Result<String> {
    if let Some(origin) = store.as_origin() {
        origin.probe().await?;
        return Ok(format!("{} answers", store.name()));
    }
    store.head(".fanlight-self-test").await?;
    let mut listing = store.list("", "").try_filter(|listed| std::future::ready(listed.meta.len > 0));
    let Some(first) = listing.try_next().await? else {
        return Ok(format!("{} can be listed, and has nothing to read yet", store.name()));
    };
    match store.get(&first.key, Some(0..1)).await {
        Ok(_) | Err(fanlight_backend::Error::Archived(_)) => {
            Ok(format!("{} can be listed and read", store.name()))
        }
        Err(error) => Err(error.into()),
    }
}

async fn write(store: &dyn ObjectStore) -> anyhow::Result<String> {
    let key = format!("{}{:016x}", layout::SELF_TEST, fastrand::u64(..));
    store.put(&key, Bytes::from_static(b"test"), "text/plain", Condition::IfAbsent).await?;
    let read = store.get(&key, None).await;
    store.delete(&key).await?;
    anyhow::ensure!(read?.is_some(), "{} does not have what was just written", store.name());
    // Without the right to list, an object that is absent reads as forbidden.
    store.head(&key).await?;
    Ok(format!("{} can be written, read and deleted from", store.name()))
}
