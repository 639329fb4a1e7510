//! Reads a list or a log as people save them.

use std::io::Read;

use anyhow::{Context, bail, ensure};
use bytes::Bytes;

/// `place` is a file, or `-` for standard input.
pub fn read(place: &str) -> anyhow::Result<Bytes> {
    let mut bytes = Vec::new();
    match place {
        "-" => _ = std::io::stdin().read_to_end(&mut bytes)?,
        _ => bytes = std::fs::read(place).with_context(|| format!("cannot read {place:?}"))?,
    }
    Ok(bytes.into())
}

/// It may be gzipped, and in UTF-8 or UTF-16.
pub async fn decode(place: &str, bytes: Bytes, max_bytes: u64) -> anyhow::Result<String> {
    let bytes = fanlight_backend::gunzip(bytes, max_bytes).await;
    ensure!(
        !bytes.starts_with(b"\x1F\x8B"),
        "{place:?} is gzipped, and is cut short, damaged or over {}",
        bytesize::ByteSize(max_bytes)
    );
    match fanlight_settings::decode_text(&bytes) {
        Ok(text) => Ok(text),
        // A log holds whatever visitors sent.
        Err(_) if !bytes[..bytes.len().min(1024)].contains(&0) => Ok(String::from_utf8_lossy(&bytes).into()),
        Err(cause) => bail!("{place:?}: {cause}"),
    }
}

/// The lines that are neither blank nor comments, whichever way they end.
pub fn lines(text: &str) -> impl Iterator<Item = &str> + Clone {
    text.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
}
