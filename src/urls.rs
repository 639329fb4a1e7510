//! The images of an origin, from a list of URLs or a sitemap.

use std::collections::{BTreeSet, VecDeque};
use std::io::Read;

use anyhow::{Context, ensure};
use fanlight_backend::Origin;
use fanlight_model::{Format, SourceKey};
use xmlparser::{ElementEnd, Token, Tokenizer};

/// The sitemap protocol's own limits.
const MAX_SITEMAPS: usize = 50_000;
const MAX_SITEMAP_BYTES: u64 = 50 << 20;

#[derive(Default)]
pub struct Gathered {
    pub keys: BTreeSet<SourceKey>,
    /// Pages, and URLs outside the source URL's path.
    pub passed_over: u64,
}

/// `place` is a file, `-` for standard input, or a URL on the origin.
pub async fn read(origin: &Origin, place: &str) -> anyhow::Result<Gathered> {
    let (mut found, mut sitemaps, mut seen) = (Gathered::default(), VecDeque::new(), BTreeSet::new());
    let mut document = match place {
        "-" => std::io::stdin().lock().bytes().collect::<Result<_, _>>()?,
        _ if is_url(place) => origin.document(place).await?.into(),
        _ => std::fs::read(place).with_context(|| format!("cannot read {place:?}"))?,
    };
    loop {
        let unpacked = fanlight_backend::gunzip(document.into(), MAX_SITEMAP_BYTES).await;
        let text = String::from_utf8_lossy(&unpacked);
        ensure!(
            !text.contains('\0'),
            "the list of URLs is not UTF-8 text, nor gzip that holds up to 50 MB of it"
        );
        for (url, is_sitemap) in urls_in(text.trim_start_matches('\u{feff}').trim_start())? {
            match origin.key_of(&url).filter(|key| Format::is_image_name(key.as_str())) {
                _ if is_sitemap => {
                    sitemaps.extend((seen.len() < MAX_SITEMAPS && seen.insert(url.clone())).then_some(url))
                }
                Some(key) => drop(found.keys.insert(key)),
                None => found.passed_over += 1,
            }
        }
        let Some(next) = sitemaps.pop_front() else { return Ok(found) };
        document = origin.document(&next).await?.into();
    }
}

pub fn is_url(text: &str) -> bool {
    text.split_once("://").is_some_and(|(scheme, _)| {
        !scheme.is_empty() && scheme.bytes().all(|byte| byte.is_ascii_alphabetic())
    })
}

/// Each with whether it names another sitemap.
fn urls_in(text: &str) -> anyhow::Result<Vec<(String, bool)>> {
    if !text.starts_with('<') {
        let lines = text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
        return Ok(lines.map(|line| (line.to_owned(), false)).collect());
    }
    let (mut open, mut urls) = (Vec::new(), Vec::new());
    for token in Tokenizer::from(text) {
        let url = match token.context("the sitemap is not well-formed XML")? {
            Token::ElementStart { local, .. } => {
                ensure!(
                    !open.is_empty() || ["urlset", "sitemapindex"].contains(&local.as_str()),
                    "the document is not a sitemap"
                );
                open.push(local.as_str());
                continue;
            }
            Token::ElementEnd { end: ElementEnd::Close(..) | ElementEnd::Empty, .. } => {
                open.pop();
                continue;
            }
            Token::Text { text } => {
                text.trim().replace("&apos;", "'").replace("&quot;", "\"").replace("&amp;", "&")
            }
            Token::Cdata { text, .. } => text.trim().to_owned(),
            _ => continue,
        };
        urls.extend(
            (open.last() == Some(&"loc") && !url.is_empty()).then(|| (url, open[0] == "sitemapindex")),
        );
    }
    Ok(urls)
}
