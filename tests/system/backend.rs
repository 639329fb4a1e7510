//! The folder store and the queue in the process.

use std::time::Duration;

use fanlight_backend::{Condition, Error, JobQueue, LocalQueue};
use fanlight_model::{Job, SourceKey};
use fanlight_tests::conformance;
use fanlight_tests::site::Site;

#[tokio::test]
async fn the_folder_store_conforms() {
    let site = Site::with(&[]);
    conformance::check(&*site.stores().variants).await;
}

#[tokio::test]
async fn sources_are_never_written() {
    let site = Site::with(&[("a.png", b"kept")]);
    let sources = site.stores().sources;
    assert!(sources.put("a.png", "lost".into(), "", Condition::Always).await.is_err());
    assert!(sources.delete("a.png").await.is_err());
    assert_eq!(std::fs::read(site.images().join("a.png")).unwrap(), b"kept");
}

#[tokio::test]
async fn a_vanished_source_folder_is_an_outage_and_not_a_deletion() {
    let site = Site::with(&[("a.png", b"")]);
    let sources = site.stores().sources;
    std::fs::remove_dir_all(site.images()).unwrap();
    assert!(matches!(sources.head("a.png").await, Err(Error::Unavailable(_))));
}

#[tokio::test]
async fn a_file_rewritten_during_a_read_is_an_error_and_not_a_mix() {
    let site = Site::with(&[("a.png", &[1; 1000])]);
    let object = site.stores().sources.get("a.png", None).await.unwrap().unwrap();
    std::fs::write(site.images().join("a.png"), [2; 1001]).unwrap();
    assert!(object.bytes().await.unwrap_err().to_string().contains("changed while it was being read"));
}

#[tokio::test(start_paused = true)]
async fn the_local_queue_is_bounded_and_redelivers_until_it_gives_up() {
    let job = |name| Job::warm_up(SourceKey::new(name).unwrap());
    let (queue, minute) = (LocalQueue::new(2), Duration::from_secs(60));
    queue.send(&[job("a"), job("a"), job("b")], Duration::ZERO).await.unwrap();
    assert!(queue.send(&[job("c")], Duration::ZERO).await.unwrap_err().to_string().contains("full"));

    queue.acknowledge(&queue.receive(minute, minute).await.unwrap().unwrap()).await.unwrap();
    let mut bodies = Vec::new();
    while let Some(delivery) = queue.receive(minute * 2, minute).await.unwrap() {
        bodies.push(delivery.body);
    }
    assert_eq!((bodies, queue.depth()), (vec![job("b").to_json(); 5], 0));
}
