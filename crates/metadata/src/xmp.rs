//! XMP packets: which properties may be published, and what they say of rights.

use std::collections::HashMap;

use memchr::memmem;
use xmlparser::{ElementEnd, Token, Tokenizer};

use crate::rights::{Rights, text};

type Name = (&'static str, &'static str);

const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
const DUBLIN_CORE: &str = "http://purl.org/dc/elements/1.1/";
const RIGHTS: &str = "http://ns.adobe.com/xap/1.0/rights/";
const NOTICE: Name = (DUBLIN_CORE, "rights");
const CREATOR: Name = (DUBLIN_CORE, "creator");
const CREATIVE_COMMONS: &str = "http://creativecommons.org/ns#";
const LICENCE: Name = (RIGHTS, "WebStatement");
const SOURCE_TYPE: Name = ("http://iptc.org/std/Iptc4xmpExt/2008-02-29/", "DigitalSourceType");

/// The structure of a packet, rights, panoramas, and gain maps with the directory that finds them.
const PUBLIC_NAMESPACES: [&str; 10] = [
    "adobe:ns:meta/",
    RDF,
    RIGHTS,
    CREATIVE_COMMONS,
    "http://ns.google.com/photos/1.0/panorama/",
    "http://ns.adobe.com/hdr-gain-map/1.0/",
    "http://ns.google.com/photos/1.0/container/",
    "http://ns.google.com/photos/1.0/container/item/",
    "http://ns.apple.com/HDRGainMap/1.0/",
    "http://ns.apple.com/pixeldatainfo/1.0/",
];

/// A well-formed packet, with the namespace of each prefix.
struct Packet<'a> {
    text: &'a str,
    namespaces: HashMap<&'a str, &'a str>,
}

impl<'a> Packet<'a> {
    fn parse(bytes: &'a [u8]) -> Option<Packet<'a>> {
        let mut packet =
            Packet { text: str::from_utf8(bytes).ok()?.trim_end_matches('\0'), namespaces: HashMap::new() };
        for token in Tokenizer::from(packet.text) {
            if let Token::Attribute { prefix, local, value, .. } = token.ok()?
                && prefix == "xmlns"
            {
                // A prefix that stands for two namespaces is trusted with neither.
                let namespace = packet.namespaces.entry(local.as_str()).or_insert(value.as_str());
                *namespace = if *namespace == value.as_str() { namespace } else { "" };
            }
        }
        Some(packet)
    }

    fn tokens(&self) -> impl Iterator<Item = Token<'a>> {
        Tokenizer::from(self.text).map_while(Result::ok)
    }

    fn namespace(&self, prefix: &str) -> &'a str {
        self.namespaces.get(prefix).copied().unwrap_or_default()
    }

    /// A property is an attribute, or an element with the first text or resource within it.
    fn value(&self, name: Name) -> Option<String> {
        let is_named = |prefix: &str, local: &str| (self.namespace(prefix), local) == name;
        let mut is_inside = false;
        self.tokens().find_map(|token| {
            match token {
                Token::ElementStart { prefix, local, .. } => is_inside |= is_named(&prefix, &local),
                Token::ElementEnd { end: ElementEnd::Close(prefix, local), .. } => {
                    is_inside &= !is_named(&prefix, &local)
                }
                Token::ElementEnd { end: ElementEnd::Empty, .. } => is_inside = false,
                Token::Attribute { prefix, local, value, .. }
                    if is_named(&prefix, &local) || (is_inside && local == "resource") =>
                {
                    return text(unescaped(&value).as_bytes());
                }
                Token::Text { text: content } if is_inside => return text(unescaped(&content).as_bytes()),
                _ => {}
            }
            None
        })
    }

    fn is_public(&self, prefix: &str, local: &str) -> bool {
        let namespace = self.namespace(prefix);
        matches!(prefix, "xml" | "xmlns")
            || PUBLIC_NAMESPACES.contains(&namespace)
            || [NOTICE, CREATOR, SOURCE_TYPE].contains(&(namespace, local))
    }
}

/// What must be blanked. Spaces in its place leave the packet well-formed.
pub(crate) fn private_parts(bytes: &[u8]) -> Vec<&[u8]> {
    let Some(packet) = Packet::parse(bytes) else { return vec![bytes] };
    let (mut parts, mut depth) = (Vec::new(), 0usize);
    // Where the outermost private element began, and its depth.
    let mut private: Option<(usize, usize)> = None;
    for token in packet.tokens() {
        match token {
            Token::ElementStart { prefix, local, span }
                if private.is_none() && !packet.is_public(&prefix, &local) =>
            {
                private = Some((span.start(), depth));
            }
            Token::Attribute { prefix, local, span, .. }
                if private.is_none() && !packet.is_public(&prefix, &local) =>
            {
                parts.push(&bytes[span.range()]);
            }
            Token::Comment { span, .. } => parts.push(&bytes[span.range()]),
            Token::ElementEnd { end: ElementEnd::Open, .. } => depth += 1,
            Token::ElementEnd { end, span } => {
                depth = depth.saturating_sub((end != ElementEnd::Empty).into());
                parts.extend(
                    private.take_if(|began| began.1 == depth).map(|(start, _)| &bytes[start..span.end()]),
                );
            }
            _ => {}
        }
    }
    parts.extend(private.map(|(start, _)| &bytes[start..]));
    parts
}

fn unescaped(escaped: &str) -> String {
    let mut parts = escaped.split('&');
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |mut plain, part| {
        let (entity, rest) = part.split_once(';').unwrap_or(("amp", part));
        let by_number = || match entity.strip_prefix("#x") {
            Some(hex) => u32::from_str_radix(hex, 16).ok(),
            None => entity.strip_prefix('#')?.parse().ok(),
        };
        let named = [("amp", '&'), ("lt", '<'), ("gt", '>'), ("quot", '"'), ("apos", '\'')]
            .into_iter()
            .find(|known| known.0 == entity);
        plain.extend(named.map(|known| known.1).or_else(|| char::from_u32(by_number()?)));
        plain + rest
    })
}

/// From the first packet in these bytes. XMP is made to be found without knowing its container.
pub(crate) fn rights(bytes: &[u8]) -> Rights {
    let element = |start: &[u8], end: &[u8]| {
        let from = &bytes[memmem::find(bytes, start)?..];
        Packet::parse(&from[..memmem::find(from, end)? + end.len()])
    };
    let Some(packet) =
        element(b"<x:xmpmeta", b"</x:xmpmeta>").or_else(|| element(b"<rdf:RDF", b"</rdf:RDF>"))
    else {
        return Rights::default();
    };
    Rights {
        notice: packet.value(NOTICE),
        creator: packet.value(CREATOR),
        licence: packet.value(LICENCE).or_else(|| packet.value((CREATIVE_COMMONS, "license"))),
        source_type: packet.value(SOURCE_TYPE),
    }
}

pub(crate) fn packet(rights: &Rights) -> Option<Vec<u8>> {
    let attribute = |prefix: &str, (namespace, name): Name, value: &Option<String>| {
        let escaped = value.as_ref()?.replace('&', "&amp;").replace('<', "&lt;").replace('"', "&quot;");
        Some(format!(r#" xmlns:{prefix}="{namespace}" {prefix}:{name}="{escaped}""#))
    };
    let attributes = [
        attribute("xmpRights", LICENCE, &rights.licence),
        attribute("Iptc4xmpExt", SOURCE_TYPE, &rights.source_type),
    ];
    let attributes = attributes.into_iter().flatten().reduce(|first, second| first + &second)?;
    let description =
        format!(r#"<rdf:RDF xmlns:rdf="{RDF}"><rdf:Description rdf:about=""{attributes}/></rdf:RDF>"#);
    Some(format!(r#"<x:xmpmeta xmlns:x="adobe:ns:meta/">{description}</x:xmpmeta>"#).into_bytes())
}
