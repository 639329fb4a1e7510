//! Keys and bodies for the tests, and a view of a cache from outside.

use std::fs;
use std::os::unix::fs::FileExt;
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

/// A value that differs for every key and version, and says which version it is.
pub fn value(k: u64, version: u64) -> (Vec<u8>, Vec<u8>) {
    let seed = (k << 40) | version;
    (version.to_le_bytes().to_vec(), noise(seed, fastrand::Rng::with_seed(seed).usize(2000..8000)))
}

pub fn put_version(cache: &Cyclone, k: u64, version: u64) {
    let (meta, body) = value(k, version);
    cache.put(key(k), 0, &meta, &body).unwrap();
}

/// The version that is served for a key. Panics if the bytes are not exactly that version's.
pub fn served_version(cache: &Cyclone, k: u64) -> Option<u64> {
    let found = read(cache, key(k), 0)?;
    let version = u64::from_le_bytes(found.0[..].try_into().unwrap());
    assert!(found == value(k, version), "wrong bytes for key {k}");
    Some(version)
}

/// Changes a file in place, as a failing disk or another program would.
pub fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    let file = fs::File::options().write(true).open(path).unwrap();
    file.write_all_at(&bytes, 0).unwrap();
    file.set_len(bytes.len() as u64).unwrap();
}

/// Does one random kind of harm to one random segment.
pub fn harm(dir: &Path, rng: &mut fastrand::Rng) {
    let all = segments(dir);
    let Some(path) = rng.choice(&all) else { return };
    let other = fs::read(rng.choice(&all).unwrap()).unwrap();
    let len = fs::metadata(path).unwrap().len() as usize;
    if len == 0 || rng.u8(..8) == 0 {
        return fs::remove_file(path).unwrap();
    }
    // Headers are a small part of a segment, so aim at the first ones half of the time.
    let at = if rng.bool() { rng.usize(..len.min(64)) } else { rng.usize(..len) };
    let end = len.min(at + rng.usize(1..=4096));
    edit(path, |bytes| match rng.u8(..7) {
        0 | 1 => bytes[at] ^= 1 << rng.u8(..8),
        2 => bytes.truncate(at),
        3 => bytes[at..end].fill(0),
        4 => rng.fill(&mut bytes[at..end]),
        5 => bytes.extend(other.iter().skip(20)),
        _ => drop(bytes.splice(at.., other.iter().skip(at).copied())),
    });
}
