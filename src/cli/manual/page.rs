//! Finds the Markdown pages, and parts each into prose and fenced blocks.

use std::fs;
use std::path::{Path, PathBuf};

use regex_lite::Regex;

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");

pub struct Page {
    /// From the root of the repository.
    pub path: PathBuf,
    pub prose: String,
    pub blocks: Vec<Block>,
}

pub struct Block {
    pub language: String,
    pub text: String,
}

impl Page {
    pub fn all() -> Vec<Self> {
        let patterns = ["README.md", "docs/*.md", "deploy/*/README.md", "geo-data/README.md"];
        let root = glob::Pattern::escape(ROOT);
        let paths = patterns.iter().flat_map(|pattern| glob::glob(&format!("{root}/{pattern}")).unwrap());
        paths.map(|path| Self::read(path.unwrap().strip_prefix(ROOT).unwrap())).collect()
    }

    pub fn read(path: &Path) -> Self {
        let text = fs::read_to_string(Path::new(ROOT).join(path)).unwrap();
        let parts: Vec<_> = text.split("```").collect();
        assert!(parts.len() % 2 == 1, "{} leaves a block open", path.display());
        let blocks = parts.iter().skip(1).step_by(2).map(|block| {
            let (language, text) = block.split_once('\n').unwrap();
            assert!(!language.is_empty(), "{} has a block without a language:\n{text}", path.display());
            Block { language: language.to_owned(), text: text.to_owned() }
        });
        Self { path: path.to_owned(), prose: parts.iter().step_by(2).copied().collect(), blocks: blocks.collect() }
    }

    pub fn fault(&self, subject: &str, cause: impl std::fmt::Display) -> String {
        format!("{}: {subject}\n    {cause}", self.path.display())
    }
}

/// The first group of each match.
pub fn found<'a>(pattern: &str, text: &'a str) -> Vec<&'a str> {
    Regex::new(pattern).unwrap().captures_iter(text).map(|groups| groups.get(1).unwrap().as_str()).collect()
}
