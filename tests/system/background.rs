//! An edge that nothing runs between requests, as in a process that is frozen: it drains what its answers call for.

use std::sync::Arc;
use std::time::Duration;

use cache_sync::{CacheSync, Config};
use fanlight_backend::{Clock, JobQueue, LocalQueue};
use fanlight_model::{Headers, Job, Mask, SourceKey, Transform, Wish};
use fanlight_tests::scripted;
use fanlight_tests::site::Site;

async fn take_jobs(queue: &LocalQueue) -> Vec<Job> {
    let mut jobs = Vec::new();
    while let Some(delivery) = queue.receive(Duration::ZERO, Duration::from_secs(60)).await.unwrap() {
        queue.acknowledge(&delivery).await.unwrap();
        jobs.push(Job::from_json(&delivery.body).unwrap());
    }
    jobs
}

#[test]
fn a_drain_sends_every_job_even_one_that_a_revalidation_calls_for() {
    let site = Site::with(&[("new.jpg", &scripted::source("new"))]);
    site.seed("old.jpg", 100);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    runtime.unwrap().block_on(answer_and_drain(&site));
}

async fn answer_and_drain(site: &Site) {
    let [new, old] = ["new.jpg", "old.jpg"].map(|key| SourceKey::new(key).unwrap());
    let (settings, queue) = (fanlight_tests::settings(&[]), Arc::new(LocalQueue::new(10)));
    let sync = CacheSync::new(
        cache_sync::open_cache(&site.data(), &settings).unwrap(),
        site.stores(),
        Some(queue.clone()),
        Config::for_s3(&settings),
        Clock::new(|| 1_800_000_000_000),
        &prometheus::Registry::new(),
    );
    let client = Headers::default().classify(None, false);

    let width = Transform::parse("w=100");
    assert!(!sync.answer_wish(&new, &client, Wish::Rendition(width)).await.unwrap().is_final);
    assert_eq!(take_jobs(&queue).await, []);
    sync.drain().await;
    let [slot, rendition] = &take_jobs(&queue).await[..] else { panic!("expected two jobs") };
    assert_eq!((slot, rendition.renditions[0].transform), (&Job::for_slot(new, Mask::DEFAULT), width));

    assert!(sync.answer(&old, &client).await.unwrap().is_final);
    site.write("old.jpg", &scripted::source("another"));
    sync.doubt_all();
    assert!(sync.answer(&old, &client).await.unwrap().is_final);
    sync.drain().await;
    assert_eq!(take_jobs(&queue).await, [Job::warm_up(old.clone())]);
    assert!(!sync.answer(&old, &client).await.unwrap().is_final);
}
