//! What is the image's fault, and what is the machine's or the store's.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use bytes::Bytes;
use fanlight_backend::{Clock, Condition, Error, Listed, Meta, Object, ObjectStore, Stores};
use fanlight_model::{FanOut, Job, Recipe, Refusal, RefusalKind, SourceKey, State};
use fanlight_tests::client::AVIF;
use fanlight_tests::process::{program, run};
use fanlight_tests::scripted::{self, Scripted};
use fanlight_tests::site::Site;
use fanlight_tests::stalls::despite_stalls;
use fanlight_tests::{pictures, settings};
use futures::stream::BoxStream;
use lambda_transcoder::{Budget, Isolated, Outcome, Reconciler, Transcoder};
use prometheus::Registry;

async fn warm_up(
    stores: Stores,
    encoder: impl Transcoder + 'static,
    recipe: Recipe,
) -> Result<Outcome, Error> {
    let reconciler =
        Reconciler::new(stores, Arc::new(encoder), recipe, FanOut::ALL, Clock::system(), &Registry::new());
    reconciler.reconcile(Job::warm_up(SourceKey::new("a.jpg").unwrap()), &Budget::default()).await
}

#[tokio::test]
async fn an_encoder_that_cannot_start_never_gets_an_image_refused() {
    let site = Site::with(&[("a.jpg", &pictures::small_jpeg(1))]);
    for _ in 0..5 {
        // This program is no encoder: started as one, it runs no test and ends.
        let failed = warm_up(site.stores(), Isolated::new(&settings(&[])).unwrap(), Recipe::default()).await;
        assert!(failed.unwrap_err().to_string().contains("cannot start an encoder"));
    }
    let manifest = site.manifest("a.jpg").unwrap();
    assert_eq!((manifest.refusal, manifest.lease.unwrap().tries), (None, 0));
}

#[test]
fn a_refusal_that_was_stored_for_a_denied_system_call_heals_at_the_next_request() {
    despite_stalls(|| {
        let site = Site::with(&[("a.jpg", &pictures::small_jpeg(1))]);
        site.serve(&[]).settled("/a.jpg", AVIF);
        let mut manifest = site.manifest("a.jpg").unwrap();
        let reason = "3 tries to optimise it ended in a crash: the encoder ended with exit status: 1: Operation not permitted (os error 1)";
        manifest.refuse(Refusal::new(RefusalKind::Crashed, reason));
        std::fs::write(site.manifest_path("a.jpg"), manifest.to_json()).unwrap();
        site.serve(&[]).settled("/a.jpg", AVIF);
        assert_eq!(site.manifest("a.jpg").unwrap().matrix.filled().len(), 36);
    });
}

struct Glacier(Arc<dyn ObjectStore>, AtomicBool);

#[async_trait]
impl ObjectStore for Glacier {
    fn name(&self) -> &str {
        self.0.name()
    }

    async fn head(&self, key: &str) -> Result<Option<Meta>, Error> {
        self.0.head(key).await
    }

    async fn get(&self, key: &str, range: Option<Range<u64>>) -> Result<Option<Object>, Error> {
        match self.1.load(Ordering::Relaxed) {
            true => Err(Error::Archived("it is archived".into())),
            false => self.0.get(key, range).await,
        }
    }

    async fn put(&self, _: &str, _: Bytes, _: &str, _: Condition) -> Result<String, Error> {
        unreachable!("sources are never written")
    }

    async fn delete(&self, _: &str) -> Result<(), Error> {
        unreachable!("sources are never written")
    }

    fn list(&self, prefix: &str, after: &str) -> BoxStream<'static, Result<Listed, Error>> {
        self.0.list(prefix, after)
    }
}

#[tokio::test]
async fn an_archived_source_is_refused_until_it_is_restored_and_keeps_the_variants_that_it_has() {
    let site = Site::with(&[("a.jpg", &scripted::source("a"))]);
    let glacier = Arc::new(Glacier(site.stores().sources, AtomicBool::new(true)));
    let settle = async |is_archived, target| {
        glacier.1.store(is_archived, Ordering::Relaxed);
        let (stores, mut recipe) = (Stores { sources: glacier.clone(), ..site.stores() }, Recipe::default());
        recipe.target = target;
        assert_eq!(warm_up(stores, Scripted::prompt(100), recipe).await.unwrap(), Outcome::Settled);
        site.manifest("a.jpg").unwrap()
    };
    assert_eq!(settle(true, 70).await.refusal.unwrap().kind, RefusalKind::Archived);
    let restored = settle(false, 70).await;
    assert_eq!(restored.state, State::Ready);
    assert_eq!(settle(true, 80).await, restored);
}

#[test]
fn gc_refuses_a_mass_deletion_unless_forced() {
    let site = Site::with(&[]);
    (0..30).for_each(|index| drop(site.seed(&format!("{index}.jpg"), 100)));
    (0..11).for_each(|index| std::fs::remove_file(site.images().join(format!("{index}.jpg"))).unwrap());
    let gc = |flags: &[&str]| {
        run(program("fanlight").arg("gc").arg(site.images()).arg("--data").arg(site.data()).args(flags))
    };
    gc(&[]).assert_fails_with("11 of 30 images have no source");
    assert!(gc(&["--dry-run"]).success().contains("Would remove 33 variants"));
    assert_eq!(site.stored_variants(), 90);
    gc(&["--force"]).success();
    assert_eq!(site.stored_variants(), 57);
}
