//! Single flight: however many ask for the same thing at once, it is done once.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::{Shared, join_all};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::Miss;

pub const MAX_FLIGHTS: usize = 4096;

/// The channel fails only if the work panicked.
type Flight<V> = Shared<oneshot::Receiver<Result<V, Miss>>>;
type InTheAir<K, V> = Arc<Mutex<HashMap<K, Flight<V>>>>;

pub struct Flights<K, V>(InTheAir<K, V>);

struct Landing<K: Eq + Hash, V>(InTheAir<K, V>, K);

impl<K: Eq + Hash, V> Drop for Landing<K, V> {
    fn drop(&mut self) {
        self.0.lock().remove(&self.1);
    }
}

impl<K: Copy + Eq + Hash + Send + 'static, V: Clone + Send + Sync + 'static> Flights<K, V> {
    pub fn new() -> Self {
        Flights(Arc::default())
    }

    /// Waits for the flight that `key` has now, if any.
    pub async fn landed(&self, key: K) {
        let flight = self.0.lock().get(&key).cloned();
        join_all(flight).await;
    }

    /// Waits until no flight is left.
    pub async fn all_landed(&self) {
        let any = || self.0.lock().values().next().cloned();
        while let Some(flight) = any() {
            let _ = flight.await;
        }
    }

    /// Joins the flight for `key`, or starts it; `None` if too many are in the air. The work runs
    /// to its end even if everyone who asked has gone.
    pub fn join<F>(&self, key: K, work: impl FnOnce() -> F) -> Option<Flight<V>>
    where
        F: Future<Output = Result<V, Miss>> + Send + 'static,
    {
        let mut table = self.0.lock();
        if let Some(flight) = table.get(&key) {
            return Some(flight.clone());
        }
        if table.len() >= MAX_FLIGHTS {
            return None;
        }
        let (sender, receiver) = oneshot::channel();
        let flight = receiver.shared();
        table.insert(key, flight.clone());
        drop(table);
        let (landing, work) = (Landing(self.0.clone(), key), work());
        tokio::spawn(async move {
            let value = work.await;
            // Leave the table first, so that whoever sees this result and asks again starts afresh.
            drop(landing);
            sender.send(value).is_ok()
        });
        Some(flight)
    }

    /// Joins, and waits for the result.
    pub async fn run<F>(&self, key: K, work: impl FnOnce() -> F) -> Result<V, Miss>
    where
        F: Future<Output = Result<V, Miss>> + Send + 'static,
    {
        self.join(key, work).ok_or(Miss::Overloaded)?.await.unwrap_or(Err(Miss::Unavailable))
    }
}
