//! Lets a worker go on with other jobs while one waits for a slow origin.

use std::pin::pin;
use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

/// A job that has waited this long for its source makes way.
const WAIT_IN_TURN: Duration = Duration::from_millis(250);

/// For one queue.
pub struct Turns {
    /// Held from before a message is received, so that no more are taken than can be worked on.
    intake: Semaphore,
    work: Semaphore,
}

pub struct Turn<'a> {
    turns: &'a Turns,
    intake: Option<SemaphorePermit<'a>>,
    work: Option<SemaphorePermit<'a>>,
}

impl Turns {
    pub fn new(side_by_side: usize) -> Turns {
        Turns { intake: Semaphore::new(side_by_side), work: Semaphore::new(side_by_side) }
    }

    pub async fn take(&self) -> Turn<'_> {
        Turn { turns: self, intake: self.intake.acquire().await.ok(), work: None }
    }
}

impl Turn<'_> {
    pub async fn make_way_during<T>(&mut self, wait: impl Future<Output = T>) -> T {
        self.work = None;
        let mut wait = pin!(wait);
        if let Ok(ended) = timeout(WAIT_IN_TURN, &mut wait).await {
            return ended;
        }
        self.intake = None;
        wait.await
    }

    pub async fn begin_work(&mut self) {
        if self.work.is_none() {
            self.work = self.turns.work.acquire().await.ok();
        }
    }
}
