//! The encoder process: one order in, one report out.

use std::io::{self, Read};
use std::time::Instant;

use fanlight_imaging::Request;

use crate::wire::{self, ENCODER_ARGUMENT, Order};

const LOWEST_PRIORITY: i32 = 19;

/// Call this first in `main` of a program that uses [`crate::Isolated`], which starts that same
/// program as its encoder. In an encoder process it never returns.
pub fn run_if_encoder() {
    if std::env::args_os().nth(1).is_some_and(|argument| argument == ENCODER_ARGUMENT) {
        let result = encode().inspect_err(|error| eprintln!("{error}"));
        std::process::exit(i32::from(result.is_err()));
    }
}

fn encode() -> io::Result<()> {
    let started = Instant::now();
    #[cfg(target_os = "linux")]
    {
        use rustix::process::{Signal, set_parent_process_death_signal};
        set_parent_process_death_signal(Some(Signal::KILL))?;
        // When memory runs out, the kernel should end this process and not the server. Sandboxes may not allow the request.
        let _ = std::fs::write("/proc/self/oom_score_adj", "1000");
    }
    let mut input = Vec::new();
    io::stdin().lock().read_to_end(&mut input)?;
    let (order, source) =
        wire::split_line::<Order>(&input).ok_or_else(|| io::Error::other("the order is garbled"))?;
    if order.low_priority {
        // Set before any thread starts, so that all inherit it.
        rustix::process::setpriority_process(None, LOWEST_PRIORITY)?;
    }
    let mut request = Request::new(source, &order.task.recipe);
    request.wanted = order.task.wanted;
    request.existing = &order.task.existing;
    request.keep_references = order.task.keep_references;
    request.threads = order.threads;
    request.memory_budget = order.memory_budget;
    request.deadline = started.checked_add(order.stop_searching_after);
    wire::write_result(io::stdout().lock(), fanlight_imaging::transcode(&request))
}
