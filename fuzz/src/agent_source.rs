//! The first line is a source of load and a selector of series; the rest is a page that they may read.

use usher::unstable::agent::{Check, Selector, Source, nginx_status};

pub fn check(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let (flag, page) = text.split_once('\n').unwrap_or((&text, ""));
    let _ = (flag.parse::<Source>(), flag.parse::<Check>(), nginx_status(page));
    let Ok(selector) = flag.parse::<Selector>() else { return };
    let Ok(selection) = selector.select(page) else { return };
    assert!(!selection.series.is_empty() && selection.series.values().all(|value| !value.is_nan()));

    // The agent keeps only the lines that hold the name.
    let kept: Vec<_> = page.lines().filter(|line| line.contains(&selector.name)).collect();
    assert_eq!(selector.select(&kept.join("\n")).unwrap().series, selection.series);
}
