//! Serves the page. Its files are built in and hold no data, so they need no token.

use axum::Router;
use axum::http::{HeaderName, header};
use axum::routing::get;

const SHELL: &str = include_str!("index.html");

/// How the shell tells its scripts whether to ask for the token before they read.
const OPEN: &str = r#"data-reading="open""#;
const GUARDED: &str = r#"data-reading="guarded""#;

/// Only these files run or style, no string can become markup, and no other page may frame this one.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! assets {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("assets/", $name)))),*] };
}

const ASSETS: &[(&str, &str)] = assets![
    "api.js",
    "chart.js",
    "clusters.js",
    "controls.css",
    "detail.js",
    "dom.js",
    "drain.js",
    "drains.js",
    "events.js",
    "explain.js",
    "fleet.js",
    "format.js",
    "graphics.css",
    "icon.svg",
    "layout.css",
    "main.js",
    "map.js",
    "marks.js",
    "memory.js",
    "notices.js",
    "outline.js",
    "parts.js",
    "placement.js",
    "poll.js",
    "preview.js",
    "projection.js",
    "selection.js",
    "serials.js",
    "servers.js",
    "states.js",
    "summary.js",
    "theme.css",
    "theme.js",
    "token.js",
    "viewport.js",
];

pub(super) fn routes<S: Clone + Send + Sync + 'static>(is_loopback: bool) -> Router<S> {
    let shell = if is_loopback { SHELL.to_owned() } else { SHELL.replace(OPEN, GUARDED) };
    let routes = Router::new().route("/", get((headers("index.html"), shell)));
    ASSETS
        .iter()
        .fold(routes, |routes, &(name, text)| routes.route(&format!("/assets/{name}"), get((headers(name), text))))
}

fn headers(file_name: &str) -> [(HeaderName, &'static str); 3] {
    let content_type = match file_name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/plain; charset=utf-8",
    };
    [
        (header::CONTENT_TYPE, content_type),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::REFERRER_POLICY, "no-referrer"),
    ]
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn every_file_of_the_folder_is_served() {
        let folder = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/http/page/assets")).unwrap();
        for entry in folder {
            let file_name = entry.unwrap().file_name();
            assert!(ASSETS.iter().any(|&(name, _)| file_name == name), "{file_name:?} is not in ASSETS");
        }
    }

    #[test]
    fn shell_has_the_mark_that_is_replaced() {
        assert_eq!(SHELL.matches(OPEN).count(), 1);
    }
}
