//! A read-only map of a segment file.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;

use fanlight_system::system;
use memmap2::{MmapOptions, MmapRaw};

/// Covers the segment's full capacity from the start, so it never moves as the file grows.
pub(crate) struct Mapping(MmapRaw);

impl Mapping {
    pub fn new(file: &File, capacity: u64) -> io::Result<Self> {
        let capacity = usize::try_from(capacity).map_err(io::Error::other)?;
        MmapOptions::new().len(capacity).map_raw_read_only(file).map(Self)
    }

    pub fn capacity(&self) -> u64 {
        self.0.len() as u64
    }

    /// Borrows part of the payload of a completely written record.
    pub fn payload(&self, offset: u64, len: usize) -> &[u8] {
        assert!(offset + len as u64 <= self.capacity(), "a record lies outside its segment");
        // SAFETY: the range is inside the map, which lives as long as `self`. A payload is never
        // written twice (tombstones change only headers, which are never borrowed), and the folder's
        // lock keeps other writers out.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr().add(offset as usize), len) }
    }

    /// Fills the page tables for a range. Unlike touching the pages, this cannot raise SIGBUS.
    pub fn populate(&self, offset: u64, len: usize) {
        system().populate(&self.0, offset as usize, len);
    }
}
