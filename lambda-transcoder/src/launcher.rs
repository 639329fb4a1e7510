//! Starts encoder processes, and can keep a few started for visitors who will be waiting. Each serves one job.

use std::io;
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::{Arc, Mutex, PoisonError};

use tokio::process::{Child, Command};

use crate::wire::ENCODER_ARGUMENT;

/// The codecs and the scorer free and allocate planes all the time. By default glibc hands each one back
/// to the kernel, and faulting them in again takes an eighth of a job's CPU time. With one arena, what
/// one thread frees serves the others, which keeps the peak down.
const MALLOC_TUNING: &str =
    "glibc.malloc.mmap_threshold=16777216:glibc.malloc.trim_threshold=134217728:glibc.malloc.arena_max=1";

#[derive(Clone)]
pub struct Launcher {
    program: PathBuf,
    /// They are waiting for their instructions.
    spares: Arc<Mutex<Vec<Child>>>,
}

impl Launcher {
    pub fn of_running_program() -> io::Result<Launcher> {
        Ok(Launcher { program: fanlight_system::system().own_program()?, spares: Arc::default() })
    }

    pub fn start(&self) -> io::Result<Child> {
        Command::new(&self.program)
            .arg0("fanlight")
            .arg(ENCODER_ARGUMENT)
            .env("GLIBC_TUNABLES", MALLOC_TUNING)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
    }

    /// A failure shows when a job has to start an encoder of its own.
    pub fn add_spare(&self) {
        if let Ok(spare) = self.start() {
            self.spares.lock().unwrap_or_else(PoisonError::into_inner).push(spare);
        }
    }

    /// A spare that is taken is replaced.
    pub fn take_spare_or_start(&self) -> io::Result<Child> {
        let Some(mut spare) = self.spares.lock().unwrap_or_else(PoisonError::into_inner).pop() else {
            return self.start();
        };
        let launcher = self.clone();
        tokio::spawn(async move { launcher.add_spare() });
        if matches!(spare.try_wait(), Ok(None)) { Ok(spare) } else { self.start() }
    }
}
