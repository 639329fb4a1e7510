//! From the body of a queue message to the jobs that it asks for.

use aws_lambda_events::s3::S3EventRecord;
use fanlight_model::{Job, JobError, SourceKey};
use percent_encoding::percent_decode_str;
use serde_json::Value;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EventError {
    #[error("the message is not JSON: {0}")]
    Json(#[from] serde_json::Error),
    #[error(transparent)]
    Job(#[from] JobError),
    #[error("the S3 notification is malformed: {0}")]
    Notification(String),
}

/// Understands Fanlight's own jobs and S3 notifications, bare or wrapped by SNS.
///
/// Every kind of S3 event gives the same job, since a job looks at the source for itself. Objects
/// outside `source_prefix`, folder markers and dotfiles give none.
pub fn jobs_in(body: &str, source_prefix: &str) -> Result<Vec<Job>, EventError> {
    let mut message: Value = serde_json::from_str(body)?;
    // SNS wraps a message one way for SQS, and another for Lambda.
    let envelope = message.pointer("/Records/0/Sns").unwrap_or(&message);
    if let (Some("Notification"), Some(inner)) = (envelope["Type"].as_str(), envelope["Message"].as_str()) {
        message = serde_json::from_str(inner)?;
    }
    if message["Event"] == "s3:TestEvent" {
        return Ok(Vec::new());
    }
    let Some(records) = message.get_mut("Records") else {
        return Ok(vec![Job::from_json(&message.to_string())?]);
    };
    let records: Vec<S3EventRecord> = serde_json::from_value(records.take())
        .map_err(|error| EventError::Notification(error.to_string()))?;
    let mut jobs = Vec::new();
    for record in records {
        let encoded =
            record.s3.object.key.ok_or_else(|| EventError::Notification("a record has no key".into()))?;
        // Keys in events are form-encoded, unlike the paths of URLs.
        let spaced = encoded.replace('+', " ");
        let name = percent_decode_str(&spaced)
            .decode_utf8()
            .map_err(|_| EventError::Notification(format!("the key {encoded:?} is not UTF-8")))?;
        match name.strip_prefix(source_prefix).map(SourceKey::new) {
            Some(Ok(key)) => jobs.push(Job::warm_up(key)),
            Some(Err(reason)) => {
                tracing::debug!(key = &*name, %reason, "ignoring an object that is never served")
            }
            None => tracing::debug!(key = &*name, "ignoring an object outside the source prefix"),
        }
    }
    Ok(jobs)
}
