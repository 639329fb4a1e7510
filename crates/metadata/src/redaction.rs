//! Blanks what is private where it lies, so that the length of a file and every offset in it stay.

/// `len` bytes from `at` become `head`, and then `fill`.
#[derive(Clone, Debug)]
struct Patch {
    at: usize,
    len: usize,
    head: Box<[u8]>,
    fill: u8,
}

/// The changes that leave a file its pixels, what says how to show them, and its rights.
#[derive(Clone, Debug, Default)]
pub struct Redaction(Vec<Patch>);

impl Redaction {
    pub(crate) fn add(&mut self, at: usize, len: usize, head: &[u8], fill: u8) {
        self.0.push(Patch { at, len, head: head.into(), fill });
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The memory that it holds.
    pub fn bytes(&self) -> usize {
        self.0.iter().map(|patch| size_of::<Patch>() + patch.head.len()).sum()
    }

    /// Changes `part`, which begins at `offset` in the file.
    pub fn apply(&self, offset: usize, part: &mut [u8]) {
        for Patch { at, len, head, fill } in &self.0 {
            let (start, end) = (offset.max(*at), (offset + part.len()).min(at + len));
            if start < end {
                let (target, head) =
                    (&mut part[start - offset..end - offset], head.get(start - at..).unwrap_or_default());
                let copied = head.len().min(target.len());
                target[..copied].copy_from_slice(&head[..copied]);
                target[copied..].fill(*fill);
            }
        }
    }

    pub fn applied(&self, file: &[u8]) -> Vec<u8> {
        let mut copy = file.to_vec();
        self.apply(0, &mut copy);
        copy
    }
}
