//! Faults that take a second process: kill -9, a full disk and a rival writer.
//!
//! Each test starts this binary again to run that same test, which then plays the child's part.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use cyclone::{Cyclone, Error};
use fastrand::Rng;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::sample::{MB, bytes_on_disk, harm, key, put_version, served_version};

const CHILD_DIR: &str = "CYCLONE_TEST_CHILD_DIR";
const FIRST_STEP: &str = "CYCLONE_TEST_FIRST_STEP";
const KEYS: u64 = 300;

fn child_dir() -> Option<PathBuf> {
    std::env::var_os(CHILD_DIR).map(PathBuf::from)
}

fn child(test: &str, dir: &Path) -> Command {
    // With SIGXFSZ ignored, a write past the file size limit fails as it would on a full disk.
    let mut command = Command::new("sh");
    command.args(["-c", r#"trap "" XFSZ; exec "$@""#, "sh"]).arg(std::env::current_exe().unwrap());
    command.args(["--exact", &format!("processes::{test}"), "--nocapture"]).env(CHILD_DIR, dir);
    command
}

fn run_child(test: &str, dir: &Path) {
    let output = child(test, dir).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
}

/// The key that a step changes, and its version afterwards.
fn step(number: u64) -> (u64, Option<u64>) {
    let mut rng = Rng::with_seed(number);
    (rng.u64(..KEYS), (rng.u8(..8) > 0).then_some(number))
}

/// Reports each finished step. Ends when it is killed or nobody listens.
fn write_for_ever(dir: &Path) {
    let cache = Cyclone::open(dir, MB).unwrap();
    for number in std::env::var(FIRST_STEP).unwrap().parse().unwrap().. {
        match step(number) {
            (k, Some(version)) => put_version(&cache, k, version),
            (k, None) => cache.remove(key(k), 0),
        }
        std::io::stdout().write_all(format!("\ndone {number}\n").as_bytes()).unwrap();
        // Hits give eviction records to copy forward.
        cache.get(key(number % KEYS), 0);
    }
}

/// Kills a writer after at least `steps` steps, and returns the step that it may have been in.
fn kill_a_writer(test: &str, dir: &Path, first: u64, steps: usize) -> u64 {
    let mut writer =
        child(test, dir).env(FIRST_STEP, first.to_string()).stdout(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(writer.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mut done = lines.filter(|line| line.starts_with("done "));
    let before = done.by_ref().take(steps).count();
    writer.kill().unwrap();
    assert_eq!(writer.wait().unwrap().signal(), Some(9));
    first + (before + done.count()) as u64
}

fn survive_kills(test: &str, with_damage: bool) {
    if let Some(dir) = child_dir() {
        return write_for_ever(&dir);
    }
    let dir = tempfile::tempdir().unwrap();
    let mut rng = Rng::with_seed(9);
    let mut latest = HashMap::new();
    let (mut first, mut served_in_all) = (0, 0);
    for _ in 0..100 {
        let unfinished = kill_a_writer(test, dir.path(), first, rng.usize(1..200));
        latest.extend((first..unfinished).map(step));
        if with_damage {
            harm(dir.path(), &mut rng);
        } else {
            // The margin is one segment, and no record here is larger than a segment.
            assert!(bytes_on_disk(dir.path()) <= MB + MB / 64);
        }

        let cache = Cyclone::open(dir.path(), MB).unwrap();
        // The last few steps are too recent to have been evicted.
        let recent: Vec<_> =
            (first.max(unfinished.saturating_sub(10))..unfinished).map(|n| step(n).0).collect();
        for k in 0..KEYS {
            let served = served_version(&cache, k);
            let expected = latest.insert(k, served).flatten();
            let may_be_lost = with_damage || !recent.contains(&k);
            let allowed =
                served == expected || (k, served) == step(unfinished) || (served.is_none() && may_be_lost);
            assert!(allowed, "key {k}: {served:?}, not {expected:?}, after a kill in step {unfinished}");
            served_in_all += u64::from(served.is_some());
        }
        first = unfinished + 1;
    }
    assert!(served_in_all > 100 * KEYS / 3, "only {served_in_all} were served");
}

#[test]
fn kill_9_keeps_finished_writes_and_revives_nothing() {
    survive_kills("kill_9_keeps_finished_writes_and_revives_nothing", false);
}

#[test]
fn kill_9_with_damage_between_runs_gives_no_wrong_body() {
    survive_kills("kill_9_with_damage_between_runs_gives_no_wrong_body", true);
}

fn limit_file_size(current: Option<u64>) {
    setrlimit(Resource::Fsize, Rlimit { current, ..getrlimit(Resource::Fsize) }).unwrap();
}

#[test]
fn a_full_disk_fails_puts_cleanly_and_heals() {
    let served = |cache: &Cyclone| [0, 1, 2, 3].map(|k| served_version(cache, k));
    let Some(dir) = child_dir() else {
        let dir = tempfile::tempdir().unwrap();
        run_child("a_full_disk_fails_puts_cleanly_and_heals", dir.path());
        let cache = Cyclone::open(dir.path(), 64 * MB).unwrap();
        assert_eq!((served(&cache), cache.stats().damaged), ([None, None, Some(1), Some(2)], 0));
        return;
    };
    let cache = Cyclone::open(&dir, 64 * MB).unwrap();
    (0..3).for_each(|k| put_version(&cache, k, 1));
    // Room for a part of the next record.
    limit_file_size(Some(bytes_on_disk(&dir) + 100));
    assert!(matches!(cache.put(key(0), 0, b"", &[0; 5000]), Err(Error::Io { .. })));
    cache.remove(key(1), 0);
    assert_eq!(served(&cache), [None, None, Some(1), None]);
    assert_eq!((cache.stats().write_errors, cache.stats().disk_bytes), (1, bytes_on_disk(&dir)));
    limit_file_size(getrlimit(Resource::Fsize).maximum);
    put_version(&cache, 3, 2);
}

#[test]
fn a_removal_holds_even_if_no_byte_can_be_written() {
    let Some(dir) = child_dir() else {
        let dir = tempfile::tempdir().unwrap();
        run_child("a_removal_holds_even_if_no_byte_can_be_written", dir.path());
        let cache = Cyclone::open(dir.path(), MB).unwrap();
        assert_eq!([0, 19].map(|k| served_version(&cache, k)), [None, Some(1)]);
        return;
    };
    let cache = Cyclone::open(&dir, MB).unwrap();
    (0..20).for_each(|k| put_version(&cache, k, 1));
    limit_file_size(Some(0));
    cache.remove(key(0), 0);
    assert!(cache.put(key(20), 0, b"", &[0; 20_000]).is_err());
    drop(cache);
    assert!(Cyclone::open(&dir, MB).is_ok(), "a full disk must not stop the start");
    limit_file_size(getrlimit(Resource::Fsize).maximum);
}

#[test]
fn a_second_writer_is_refused_with_the_folder_named() {
    let refused = |dir: &Path| {
        let error = Cyclone::open(dir, MB).unwrap_err();
        assert!(matches!(error, Error::Locked(_)) && error.to_string().contains(dir.to_str().unwrap()));
    };
    if let Some(dir) = child_dir() {
        return refused(&dir);
    }
    let dir = tempfile::tempdir().unwrap();
    let first = Cyclone::open(dir.path(), MB).unwrap();
    put_version(&first, 0, 1);
    refused(dir.path());
    run_child("a_second_writer_is_refused_with_the_folder_named", dir.path());
    drop(first);
    assert_eq!(served_version(&Cyclone::open(dir.path(), MB).unwrap(), 0), Some(1));
}
