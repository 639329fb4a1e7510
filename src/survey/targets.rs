//! Finds the paths and queries in a list of URLs, a CSV file, some markup or an access log.

use serde_json::Value;

use crate::urls::is_url;

/// Those that have the query come first.
const JSON_FIELDS: [&str; 7] = ["fields", "request_uri", "target", "url", "request", "uri", "path"];
const CSV_TITLES: [&str; 5] = ["url", "uri", "path", "src", "address"];
/// An export may have a title above its header.
const HEADER_WITHIN_LINES: usize = 8;

/// Where a CSV file's URLs are.
struct Column {
    separator: char,
    before: usize,
    after: usize,
}

impl Column {
    fn titled_in(header: &str) -> Option<Column> {
        let separator =
            [',', ';'].into_iter().find(|mark| header.contains(*mark) && !header.contains('/'))?;
        let titles: Vec<String> = header.split(separator).map(str::to_lowercase).collect();
        let before = titles.iter().position(|title| CSV_TITLES.iter().any(|word| title.contains(word)))?;
        Some(Column { separator, before, after: titles.len() - before - 1 })
    }

    /// It counts from both ends, since a query's own commas are not always quoted.
    fn of<'a>(&self, line: &'a str) -> Option<&'a str> {
        let rest = line.splitn(self.before + 1, self.separator).last()?;
        rest.rsplitn(self.after + 1, self.separator).last()
    }
}

/// What each line holds, but for blank ones and comments.
pub fn by_line(text: &str) -> impl Iterator<Item = Vec<String>> {
    let lines = crate::text::lines(text);
    let column = lines.clone().take(HEADER_WITHIN_LINES).find_map(Column::titled_in);
    lines.map(move |line| match serde_json::from_str(line) {
        Ok(entry) => in_json(&entry),
        Err(_) => in_text(column.as_ref().and_then(|column| column.of(line)).unwrap_or(line)),
    })
}

fn in_json(value: &Value) -> Vec<String> {
    if let [Some(path), Some(query)] = ["cs-uri-stem", "cs-uri-query"].map(|name| value[name].as_str()) {
        return vec![of_cloudfront(path, query)];
    }
    match value {
        Value::String(text) => in_text(text),
        Value::Array(items) => items.iter().flat_map(in_json).collect(),
        _ => JSON_FIELDS
            .iter()
            .filter_map(|name| value.get(name))
            .map(in_json)
            .find(|found| !found.is_empty())
            .unwrap_or_default(),
    }
}

/// Its logs escape the percent signs of what was sent.
fn of_cloudfront(path: &str, query: &str) -> String {
    if query == "-" { path.into() } else { format!("{path}?{query}") }.replace("%25", "%")
}

fn in_text(line: &str) -> Vec<String> {
    if let [_, _, _, _, _, "GET" | "HEAD", _, path, _, _, _, query, ..] =
        line.split('\t').collect::<Vec<_>>()[..]
    {
        return vec![of_cloudfront(path, query)];
    }
    // An apostrophe can be part of a name, so it counts only as an attribute's or a list's quote.
    let is_quoted = line.contains("='") || line.starts_with(['\'', '[']);
    let is_end =
        |letter: char| letter.is_whitespace() || "\"<>".contains(letter) || (is_quoted && letter == '\'');
    let is_target = |word: &&str| word.starts_with('/') || is_url(word);
    let mut words: Vec<&str> =
        line.split(is_end).filter(is_target).map(|word| word.trim_end_matches(',')).collect();
    let is_cut_at_a_space = |word: &str| {
        line.starts_with(word) && !word.rsplit('/').next().is_some_and(|name| name.contains(['.', '?']))
    };
    match words[..] {
        [] if !line.contains(is_end) => words.push(line),
        [word] if is_cut_at_a_space(word) => words[0] = line,
        // The rest of a log's line is its referrer.
        _ if line.contains(" HTTP/") => words.truncate(1),
        _ => {}
    }
    words.into_iter().filter_map(without_origin).collect()
}

fn without_origin(url: &str) -> Option<String> {
    let url = url.split('#').next()?;
    let after_scheme = if is_url(url) { url.split_once(':')?.1 } else { url };
    match after_scheme.strip_prefix("//") {
        Some(with_host) => Some(with_host[with_host.find('/')?..].into()),
        None => Some(url.into()),
    }
}
