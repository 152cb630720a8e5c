//! Fetches a status page once for all that read it, and keeps only the lines that they need.

use std::time::Duration;

use anyhow::ensure;
use reqwest::{Client, Url};

use crate::fetch::{self, FetchError};

/// The metrics of a proxy with some ten thousand backends.
const MAX_PAGE_BYTES: usize = 64 << 20;
/// Over ten thousand series, and a small part of the agent's memory.
const MAX_KEPT_BYTES: usize = 2 << 20;

pub(super) struct Page {
    pub url: Url,
    /// Lines that hold any of these are kept.
    pub words: Vec<String>,
    client: Client,
}

impl Page {
    pub(super) fn new(url: Url, timeout: Duration) -> anyhow::Result<Self> {
        Ok(Self { client: fetch::client(&url, None, timeout)?, url, words: Vec::new() })
    }

    pub(super) async fn fetch(&self) -> Result<String, String> {
        self.read().await.map_err(|error| format!("{}: {error}", fetch::shown(&self.url)))
    }

    async fn read(&self) -> anyhow::Result<String> {
        let mut response = self.client.get(self.url.clone()).send().await.map_err(FetchError::from)?;
        ensure!(response.status().is_success(), "the reply is {}", response.status());
        let (mut kept, mut unread, mut size) = (String::new(), Vec::new(), 0);
        while let Some(chunk) = response.chunk().await.map_err(FetchError::from)? {
            size += chunk.len();
            ensure!(size <= MAX_PAGE_BYTES, FetchError::TooLarge(MAX_PAGE_BYTES));
            let ended = chunk.iter().rposition(|&byte| byte == b'\n').map(|last| unread.len() + last + 1);
            unread.extend_from_slice(&chunk);
            if let Some(ended) = ended {
                self.sift(unread.drain(..ended).as_slice(), &mut kept);
            }
            let is_small = kept.len() + unread.len() <= MAX_KEPT_BYTES;
            ensure!(is_small, "the lines to read pass the limit of {} MiB", MAX_KEPT_BYTES >> 20);
        }
        self.sift(&unread, &mut kept);
        Ok(kept)
    }

    fn sift(&self, lines: &[u8], kept: &mut String) {
        let text = String::from_utf8_lossy(lines);
        let wanted = text.lines().filter(|line| self.words.iter().any(|word| line.contains(word.as_str())));
        kept.extend(wanted.flat_map(|line| [line, "\n"]));
    }
}
