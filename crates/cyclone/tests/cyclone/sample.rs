//! Keys and bodies for the tests, and a view of a cache from outside.

use std::fs;
use std::path::{Path, PathBuf};

use cyclone::{Cyclone, Key};

pub const MB: u64 = 1 << 20;

pub fn key(n: u64) -> Key {
    Key(fastrand::Rng::with_seed(n).u128(..).to_le_bytes())
}

pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// The meta and body of an alternate, read the way a server would.
pub fn read(cache: &Cyclone, key: Key, tag: u32) -> Option<(Vec<u8>, Vec<u8>)> {
    let hit = cache.get(key, tag).filter(|hit| hit.is_warm() || hit.warm())?;
    Some((hit.meta().to_vec(), hit.body().to_vec()))
}

/// Oldest first.
pub fn segments(dir: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> = paths.filter(|path| path.extension().is_some_and(|e| e == "cyclone")).collect();
    paths.sort();
    paths
}

pub fn bytes_on_disk(dir: &Path) -> u64 {
    segments(dir).iter().map(|path| fs::metadata(path).unwrap().len()).sum()
}
