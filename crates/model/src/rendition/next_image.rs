//! The URLs of Next.js's image optimiser: `/_next/image?url=&w=&q=`.

use super::query::{MAX_SIDE, pairs};
use super::values::decoded;

const ROUTE: &str = "/_next/image";
const IMPORTED: [&str; 2] = ["/_next/static/media", "/_next/static/immutable/media"];
/// Next.js's own limit.
const MAX_URL_BYTES: usize = 3072;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NextImage {
    /// A path, or an absolute URL.
    pub url: String,
    pub width: u32,
    pub quality: u32,
}

impl NextImage {
    /// `basePath` goes before the route, and `trailingSlash` after it.
    pub fn is_route(path: &str) -> bool {
        path.strip_suffix('/').unwrap_or(path).ends_with(ROUTE)
    }

    /// It refuses what Next.js does, but for a width or a quality that an app's settings could allow.
    /// The cause never repeats the query.
    pub fn parse(query: &str) -> Result<NextImage, String> {
        let url = only_value(query, "url")?;
        if url.len() > MAX_URL_BYTES {
            return Err(format!("the parameter url is longer than {MAX_URL_BYTES} bytes"));
        }
        if url.starts_with("//") {
            return Err("the parameter url may not begin with //".into());
        }
        if NextImage::is_route(&decoded(url.split(['?', '#']).next().unwrap_or_default())) {
            return Err("the parameter url may not name /_next/image itself".into());
        }
        Ok(NextImage { url, width: number(query, "w", MAX_SIDE)?, quality: number(query, "q", 100)? })
    }

    /// Empty if `url` has none.
    pub fn query_of_url(&self) -> &str {
        self.url.split_once('?').unwrap_or_default().1
    }

    /// Whether a build has put a hash of the file into its name, so that it never changes.
    pub(super) fn is_imported(&self) -> bool {
        let folder = self.url.split('?').next().and_then(|path| Some(path.rsplit_once('/')?.0));
        folder.is_some_and(|folder| IMPORTED.iter().any(|imported| folder.ends_with(imported)))
    }
}

fn only_value(query: &str, wanted: &str) -> Result<String, String> {
    let mut values = pairs(query).filter(|(name, _)| *name == wanted).map(|(_, value)| value);
    match (values.next(), values.next()) {
        (None | Some(""), _) => Err(format!("the parameter {wanted} is required")),
        (Some(value), None) => Ok(decoded(&value.replace('+', " ")).into()),
        (Some(_), Some(_)) => Err(format!("the parameter {wanted} is given twice")),
    }
}

fn number(query: &str, name: &str, most: u32) -> Result<u32, String> {
    let text = only_value(query, name)?;
    match text.parse() {
        Ok(number) if (1..=most).contains(&number) && !text.starts_with('+') => Ok(number),
        _ => Err(format!("the parameter {name} must be a whole number from 1 to {most}")),
    }
}
