//! The lines of geofeeds and latency files that the networks were made from, for explanations.

use std::fmt;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use crate::config::{ClusterId, Prefix};

#[derive(Debug, Default)]
pub struct Citations {
    paths: Vec<PathBuf>,
    rows: Vec<CitedRow>,
}

#[derive(Debug)]
struct CitedRow {
    prefix: Prefix,
    /// `None` in a geofeed.
    cluster: Option<ClusterId>,
    file: u16,
    line: u32,
}

#[derive(Debug, Clone, Copy)]
pub struct Citation<'a> {
    path: &'a Path,
    line: u32,
}

impl Citations {
    /// The rows that follow are in this file.
    pub fn start_file(&mut self, path: &Path) {
        self.paths.push(path.to_owned());
    }

    pub fn add(&mut self, prefix: Prefix, cluster: Option<ClusterId>, line: u32) {
        self.rows.push(CitedRow { prefix, cluster, file: (self.paths.len() - 1) as u16, line });
    }

    /// Makes them ready to be searched.
    pub fn finish(mut self) -> Self {
        self.rows.sort_unstable_by_key(|row| (row.prefix, row.cluster, row.file, row.line));
        self.rows.shrink_to_fit();
        self
    }

    /// The row that counts: the last of those with the longest prefix.
    pub fn find(&self, address: IpAddr, cluster: Option<ClusterId>) -> Option<Citation<'_>> {
        (0..=u128::BITS as u8).rev().filter_map(|length| Prefix::new(address, length).ok()).find_map(|prefix| {
            let end = self.rows.partition_point(|row| (row.prefix, row.cluster) <= (prefix, cluster));
            let row = self.rows[..end].last().filter(|row| (row.prefix, row.cluster) == (prefix, cluster))?;
            Some(Citation { path: &self.paths[usize::from(row.file)], line: row.line })
        })
    }
}

impl fmt::Display for Citation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.path.display(), self.line)
    }
}
