//! What has been downloaded, kept from the look at a source until an edge and a job have read it.
//!
//! A large body goes to a file with no name as it arrives, so that it takes no memory and is downloaded once.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use fanlight_model::Digest;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use quick_cache::Weighter;
use quick_cache::unsync::Cache;
use tokio::io::{AsyncWriteExt, BufWriter};
use tokio::task::spawn_blocking;

use crate::{Error, Meta, Object};

pub const MAX_BYTES_IN_MEMORY: usize = 4 << 20;
/// A process's origins have equal shares of these.
const MEMORY_BYTES: u64 = 128 << 20;
const DISK_BYTES: u64 = 2 << 30;
/// A smaller file counts as this much, which bounds the open files.
const MIN_FILE_WEIGHT: u64 = 8 << 20;
const WRITE_BYTES: usize = 512 << 10;

#[derive(Clone)]
pub struct Body {
    /// Its ETag is the hash of its bytes.
    pub meta: Meta,
    place: Place,
}

#[derive(Clone)]
enum Place {
    Memory(Bytes),
    Disk(Arc<File>),
}

impl Body {
    pub fn in_memory(bytes: Bytes) -> Body {
        let meta = Meta { len: bytes.len() as u64, etag: Digest::of(&bytes).to_string() };
        Body { meta, place: Place::Memory(bytes) }
    }

    /// A file is not read until the object's body is.
    pub fn into_object(self, range: Option<Range<u64>>) -> Object {
        let Body { meta, place } = self;
        let len = meta.len;
        let file = match place {
            Place::Memory(bytes) => return Object::of_bytes(bytes, meta.etag, range),
            Place::Disk(file) => file,
        };
        let Range { start, end } = range.unwrap_or(0..len);
        let read = move || {
            let mut bytes = vec![0; end.min(len).saturating_sub(start) as usize];
            file.read_exact_at(&mut bytes, start).map(|()| Bytes::from(bytes))
        };
        let body = stream::once(async move { spawn_blocking(read).await? });
        Object { meta, body: body.map_err(disk_failed).boxed() }
    }
}

fn disk_failed(error: std::io::Error) -> Error {
    Error::Unavailable(format!("cannot keep a large download on disk: {error}"))
}

#[derive(Clone)]
struct ByLength;

impl Weighter<String, Body> for ByLength {
    fn weight(&self, _: &String, body: &Body) -> u64 {
        match body.place {
            Place::Memory(_) => body.meta.len + 200,
            Place::Disk(_) => body.meta.len.max(MIN_FILE_WEIGHT),
        }
    }
}

type ByHash = Mutex<Cache<String, Body, ByLength>>;

pub struct Bodies {
    in_memory: ByHash,
    /// Made with the first file, when its folder is known.
    on_disk: OnceLock<ByHash>,
    folder: OnceLock<PathBuf>,
    sharers: u64,
    max_bytes: u64,
}

impl Bodies {
    pub fn new(sharers: u64, max_bytes: u64) -> Bodies {
        let memory = (MEMORY_BYTES / sharers).max(2 * MAX_BYTES_IN_MEMORY as u64);
        let in_memory = Mutex::new(Cache::with_weighter(1024, memory, ByLength));
        Bodies { in_memory, on_disk: OnceLock::new(), folder: OnceLock::new(), sharers, max_bytes }
    }

    /// In place of the folder for temporary files, which may be memory.
    pub fn use_folder(&self, folder: &Path) {
        self.folder.get_or_init(|| folder.into());
    }

    fn folder(&self) -> &Path {
        self.folder.get_or_init(std::env::temp_dir)
    }

    pub fn get(&self, hash: &str) -> Option<Body> {
        [&self.in_memory]
            .into_iter()
            .chain(self.on_disk.get())
            .find_map(|kept| kept.lock().get(hash).cloned())
    }

    pub fn keep(&self, body: &Body) {
        let kept = match body.place {
            Place::Memory(_) => &self.in_memory,
            Place::Disk(_) => self.on_disk(),
        };
        kept.lock().insert(body.meta.etag.clone(), body.clone());
    }

    /// It takes at most a quarter of what is free, but has room for the largest source.
    fn on_disk(&self) -> &ByHash {
        self.on_disk.get_or_init(|| {
            let free = rustix::fs::statvfs(self.folder())
                .map_or(0, |disk| disk.f_bavail.saturating_mul(disk.f_frsize));
            let largest = self.max_bytes.clamp(MIN_FILE_WEIGHT, DISK_BYTES);
            let budget = (DISK_BYTES.min(free / 4) / self.sharers).max(largest + largest / 8);
            Mutex::new(Cache::with_weighter(64, budget, ByLength))
        })
    }

    /// `None` where no file can be made, and memory must do.
    pub async fn new_file(&self) -> Option<File> {
        let folder = self.folder().to_owned();
        spawn_blocking(move || tempfile::tempfile_in(folder)).await.ok()?.ok()
    }

    pub async fn write(
        &self,
        file: File,
        mut chunks: BoxStream<'_, Result<Bytes, Error>>,
    ) -> Result<Body, Error> {
        let mut writer = BufWriter::with_capacity(WRITE_BYTES, tokio::fs::File::from_std(file));
        let (mut hasher, mut len) = (blake3::Hasher::new(), 0);
        // The disk may be full of what is kept here.
        let failed = |error| {
            self.on_disk().lock().clear();
            disk_failed(error)
        };
        while let Some(chunk) = chunks.try_next().await? {
            hasher.update(&chunk);
            len += chunk.len() as u64;
            writer.write_all(&chunk).await.map_err(failed)?;
        }
        writer.flush().await.map_err(failed)?;
        let mut hash = Digest::default();
        hasher.finalize_xof().fill(&mut hash.0);
        let file = writer.into_inner().into_std().await;
        Ok(Body { meta: Meta { len, etag: hash.to_string() }, place: Place::Disk(Arc::new(file)) })
    }
}
