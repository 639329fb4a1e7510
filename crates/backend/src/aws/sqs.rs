//! An SQS queue of jobs, and its dead-letter queue.

use std::time::Duration;

use async_trait::async_trait;
use aws_config::SdkConfig;
use aws_sdk_sqs::Client;
use aws_sdk_sqs::error::ProvideErrorMetadata;
use aws_sdk_sqs::error::SdkError;
use aws_sdk_sqs::operation::get_queue_attributes::GetQueueAttributesError;
use aws_sdk_sqs::types::{
    Message, MessageSystemAttributeName, QueueAttributeName, SendMessageBatchRequestEntry,
};
use fanlight_model::Job;
use serde_json::Value;

use super::{describe, is_denied, status_of};
use crate::{Clock, Delivery, Error, JobQueue};

/// SQS's own limits.
const BATCH: usize = 10;
const MAX_DELAY: u64 = 900;
const MAX_WAIT: u64 = 20;
const MAX_HIDDEN: u64 = 12 * 3600;

const BATCH_ATTEMPTS: u32 = 3;
const BATCH_BACKOFF: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub struct SqsQueue {
    client: Client,
    url: String,
}

/// Whole seconds, rounded up.
fn seconds(time: Duration, max: u64) -> i32 {
    (time.as_millis().div_ceil(1000) as u64).min(max) as i32
}

fn delivery_of(message: Message) -> Delivery {
    Delivery { body: message.body.unwrap_or_default(), receipt: message.receipt_handle.unwrap_or_default() }
}

impl SqsQueue {
    pub(super) fn new(shared: &SdkConfig, url: &str) -> SqsQueue {
        SqsQueue { client: Client::new(shared), url: url.into() }
    }

    /// Succeeds for a caller that may only send, and so cannot tell.
    pub(super) async fn exists(&self) -> Result<(), Error> {
        match self.attributes().await {
            Err(error) if !is_denied(status_of(&error), error.code()) => {
                Err(describe("sqs:GetQueueAttributes", &self.url, &error))
            }
            _ => Ok(()),
        }
    }

    async fn attributes(&self) -> Result<(), SdkError<GetQueueAttributesError>> {
        self.client
            .get_queue_attributes()
            .queue_url(&self.url)
            .attribute_names(QueueAttributeName::QueueArn)
            .send()
            .await
            .map(drop)
    }

    /// Moves the dead-letter queue's messages back, and returns how many. Those that arrive there
    /// meanwhile stay, or a message that fails at once would go round for ever.
    pub async fn redrive(&self) -> Result<u64, Error> {
        self.redrive_to(|_| self).await
    }

    /// `home` gives the queue for a message's body.
    pub(super) async fn redrive_to<'a>(&self, home: impl Fn(&str) -> &'a SqsQueue) -> Result<u64, Error> {
        let (dead, started) = (self.dead_letter_queue().await?, Clock::system().now());
        let is_old = |message: &Message| {
            let sent = message
                .attributes()
                .and_then(|all| all.get(&MessageSystemAttributeName::SentTimestamp)?.parse::<u64>().ok());
            sent.is_none_or(|sent| sent <= started)
        };
        let mut moved = 0;
        loop {
            let messages = dead.receive_some(BATCH, Duration::from_secs(2), Duration::from_secs(30)).await?;
            let deliveries: Vec<Delivery> = messages.into_iter().filter(is_old).map(delivery_of).collect();
            if deliveries.is_empty() {
                return Ok(moved);
            }
            for delivery in &deliveries {
                home(&delivery.body).send_batch(vec![delivery.body.clone()], Duration::ZERO).await?;
                dead.acknowledge(delivery).await?;
                moved += 1;
            }
        }
    }

    async fn dead_letter_queue(&self) -> Result<SqsQueue, Error> {
        let request = self
            .client
            .get_queue_attributes()
            .queue_url(&self.url)
            .attribute_names(QueueAttributeName::RedrivePolicy);
        let reply =
            request.send().await.map_err(|error| describe("sqs:GetQueueAttributes", &self.url, &error))?;
        let policy = reply
            .attributes()
            .and_then(|all| serde_json::from_str::<Value>(all.get(&QueueAttributeName::RedrivePolicy)?).ok());
        let name =
            policy.as_ref().and_then(|policy| policy["deadLetterTargetArn"].as_str()?.rsplit(':').next());
        let name =
            name.ok_or_else(|| Error::Setup(format!("the queue {} has no dead-letter queue", self.url)))?;
        // A dead-letter queue is always in the same account and region, so only the name differs.
        let (account, _) = self.url.trim_end_matches('/').rsplit_once('/').unwrap_or_default();
        Ok(SqsQueue { client: self.client.clone(), url: format!("{account}/{name}") })
    }

    async fn receive_some(
        &self,
        count: usize,
        wait: Duration,
        hidden: Duration,
    ) -> Result<Vec<Message>, Error> {
        let request = self
            .client
            .receive_message()
            .queue_url(&self.url)
            .max_number_of_messages(count as i32)
            .message_system_attribute_names(MessageSystemAttributeName::SentTimestamp)
            .wait_time_seconds(seconds(wait, MAX_WAIT))
            .visibility_timeout(seconds(hidden, MAX_HIDDEN));
        let reply =
            request.send().await.map_err(|error| describe("sqs:ReceiveMessage", &self.url, &error))?;
        Ok(reply.messages.unwrap_or_default())
    }

    /// A batch can fail in part and still answer 200; the failed entries are sent again.
    async fn send_batch(&self, bodies: Vec<String>, delay: Duration) -> Result<(), Error> {
        let entry = |(index, body): (usize, String)| {
            let entry = SendMessageBatchRequestEntry::builder().id(index.to_string()).message_body(body);
            entry.delay_seconds(seconds(delay, MAX_DELAY)).build().expect("the id and the body are set")
        };
        let mut entries: Vec<_> = bodies.into_iter().enumerate().map(entry).collect();
        let mut attempt = 1;
        loop {
            let request =
                self.client.send_message_batch().queue_url(&self.url).set_entries(Some(entries.clone()));
            let reply =
                request.send().await.map_err(|error| describe("sqs:SendMessage", &self.url, &error))?;
            let Some(first) = reply.failed().first() else { return Ok(()) };
            if attempt == BATCH_ATTEMPTS || reply.failed().iter().all(|failure| failure.sender_fault()) {
                let (count, code, message) =
                    (reply.failed().len(), first.code(), first.message().unwrap_or_default());
                return Err(Error::Unavailable(format!(
                    "{} did not take {count} messages: {code} {message}",
                    self.url
                )));
            }
            entries.retain(|entry| reply.failed().iter().any(|failure| failure.id() == entry.id()));
            tokio::time::sleep(BATCH_BACKOFF * attempt).await;
            attempt += 1;
        }
    }
}

#[async_trait]
impl JobQueue for SqsQueue {
    async fn send(&self, jobs: &[Job], delay: Duration) -> Result<(), Error> {
        for batch in jobs.chunks(BATCH) {
            self.send_batch(batch.iter().map(Job::to_json).collect(), delay).await?;
        }
        Ok(())
    }

    async fn receive(&self, wait: Duration, hidden: Duration) -> Result<Option<Delivery>, Error> {
        Ok(self.receive_some(1, wait, hidden).await?.pop().map(delivery_of))
    }

    async fn hide(&self, delivery: &Delivery, hidden: Duration) -> Result<(), Error> {
        let request =
            self.client.change_message_visibility().queue_url(&self.url).receipt_handle(&delivery.receipt);
        let changed = request.visibility_timeout(seconds(hidden, MAX_HIDDEN)).send().await;
        changed.map(drop).map_err(|error| describe("sqs:ChangeMessageVisibility", &self.url, &error))
    }

    async fn acknowledge(&self, delivery: &Delivery) -> Result<(), Error> {
        let deleted =
            self.client.delete_message().queue_url(&self.url).receipt_handle(&delivery.receipt).send().await;
        deleted.map(drop).map_err(|error| describe("sqs:DeleteMessage", &self.url, &error))
    }

    async fn check(&self) -> Result<(), Error> {
        self.attributes().await.map_err(|error| describe("sqs:GetQueueAttributes", &self.url, &error))
    }

    async fn dead_letter(&self, body: &str) -> Result<(), Error> {
        self.dead_letter_queue().await?.send_batch(vec![body.into()], Duration::ZERO).await
    }
}
