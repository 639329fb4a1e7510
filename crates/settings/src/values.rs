//! Parsers for values as people type them.

use std::sync::Arc;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};

/// `2GB`, `512 MiB`, or plain bytes.
pub fn size(text: &str) -> Result<u64, String> {
    match text.trim().parse::<bytesize::ByteSize>() {
        Ok(size) if size.0 > 0 => Ok(size.0),
        _ => Err("expected a size above zero, such as 500MB or 2GiB".into()),
    }
}

pub fn cache_size(text: &str) -> Result<u64, String> {
    size(text).and_then(|size| if size < 1_000_000 { Err("expected at least 1MB".into()) } else { Ok(size) })
}

/// `30s`, `5m`, `1h 30m`. A bare number could mean any unit, so it is an error.
pub fn duration(text: &str) -> Result<Duration, String> {
    const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);
    match humantime::parse_duration(text.trim()) {
        Ok(duration) if (Duration::from_millis(1)..=YEAR).contains(&duration) => Ok(duration),
        _ => Err("expected a duration with its unit, from 1ms to a year, such as 30s or 5m".into()),
    }
}

pub fn distribution(text: &str) -> Result<String, String> {
    if text.is_empty() || !text.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
        return Err("expected a distribution's id, such as E1A2B3C4D5E6F7".into());
    }
    Ok(text.into())
}

pub fn duration_or_zero(text: &str) -> Result<Duration, String> {
    if humantime::parse_duration(text.trim()) == Ok(Duration::ZERO) || text.trim() == "0" {
        Ok(Duration::ZERO)
    } else {
        duration(text)
    }
}

pub fn long_duration(text: &str) -> Result<Duration, String> {
    const CENTURY: Duration = Duration::from_secs(100 * 365 * 24 * 3600);
    let duration = humantime::parse_duration(text.trim())
        .ok()
        .filter(|duration| (Duration::from_secs(1)..=CENTURY).contains(duration));
    duration.ok_or_else(|| "expected a duration with its unit, of a second or more, such as 90d".into())
}

pub fn widths(text: &str) -> Result<Arc<[u32]>, String> {
    let widths = text.split(',').map(|width| width.trim().parse().ok().filter(|width| *width > 0));
    widths.collect::<Option<_>>().ok_or_else(|| "expected widths in pixels, such as 640, 1080, 1920".into())
}

/// Returns pixels.
pub fn megapixels(text: &str) -> Result<u64, String> {
    match text.trim().parse::<f64>() {
        Ok(megapixels) if (0.001..=4000.0).contains(&megapixels) => Ok((megapixels * 1e6).round() as u64),
        _ => Err("expected a number of megapixels from 0.001 to 4000".into()),
    }
}

pub fn tolerance(text: &str) -> Result<f32, String> {
    let tolerance = text.trim().parse().ok().filter(|tolerance| (0.0..=50.0).contains(tolerance));
    tolerance.ok_or_else(|| "expected a number from 0 to 50".into())
}

pub fn header_value(text: &str) -> Result<String, String> {
    let text = text.trim();
    let is_valid = !text.is_empty() && text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
    is_valid.then(|| text.to_owned()).ok_or_else(|| "expected printable ASCII on one line".into())
}

/// A folder of a bucket, with one slash at its end; empty for the whole bucket.
pub fn prefix(text: &str) -> Result<String, String> {
    Ok(match text.trim_matches('/') {
        "" => String::new(),
        folder => format!("{folder}/"),
    })
}

pub fn choice<T: Copy + Send + Sync + 'static>(
    names: &'static [(&'static str, T)],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(names.iter().map(|named| named.0))
        .map(|name| names.iter().find(|named| named.0 == name).expect("clap checked the name").1)
}
