//! Relative links lead to a file and a heading, and the README leads to every page.

use std::path::Path;

use super::assert_sound;
use super::page::{Page, ROOT, found};

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let (mut checked, mut faults) = (0, Vec::new());
    for page in Page::all() {
        for link in links(&page) {
            checked += 1;
            faults.extend(follow(&page, link).err().map(|cause| page.fault(link, cause)));
        }
    }
    assert_sound(checked, &faults);
}

#[test]
fn readme_links_to_every_page_of_the_docs() {
    let (readme, pages) = (Page::read(Path::new("README.md")), Page::all());
    let links = links(&readme);
    let docs: Vec<_> = pages.iter().filter(|page| page.path.starts_with("docs")).collect();
    let unlisted = docs.iter().filter(|page| !links.iter().any(|link| Path::new(link) == page.path));
    assert_sound(docs.len(), &Vec::from_iter(unlisted.map(|page| page.fault("the page", "the README lacks a link"))));
}

#[test]
fn link_to_nowhere_is_found() {
    let page = Page::read(Path::new("docs/configuration.md"));
    assert_eq!(["#dnstcp", "../README.md#docs"].map(|link| follow(&page, link)), [Ok(()); 2]);
    assert_eq!(follow(&page, "#dns-tcp"), Err("no such heading"));
    assert_eq!(follow(&page, "README.md"), Err("no such file"));
}

fn links(page: &Page) -> Vec<&str> {
    found(r"\]\(([^)\s]+)\)", &page.prose).into_iter().filter(|link| !link.contains("://")).collect()
}

fn follow(page: &Page, link: &str) -> Result<(), &'static str> {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let path = if file.is_empty() { page.path.clone() } else { page.path.parent().unwrap().join(file) };
    if !Path::new(ROOT).join(&path).exists() {
        return Err("no such file");
    }
    let is_named = || found(r"(?m)^#+ (.*)", &Page::read(&path).prose).iter().any(|it| anchor_of(it) == anchor);
    if anchor.is_empty() || is_named() { Ok(()) } else { Err("no such heading") }
}

/// As GitHub makes it.
fn anchor_of(heading: &str) -> String {
    heading.to_lowercase().replace(|it: char| !it.is_alphanumeric() && !" -_".contains(it), "").replace(' ', "-")
}
