//! `[fleet]`.

use std::time::Duration;

use super::refused::{errors, refuses};
use crate::config::Config;

#[test]
fn two_keys_make_a_fleet() {
    assert!(Config::from_toml("").fleet.is_none());
    let fleet = |urls: &str| Config::from_toml(&format!("[fleet]\nnode = 'ns1'\nnats = {urls}")).fleet.unwrap();
    let one = fleet("' NATS://Nats.Example/ '");
    assert_eq!(
        (&one.nats[..], one.name.as_str(), one.replicas),
        (&["nats://nats.example:4222".into()][..], "usher", None)
    );
    assert_eq!((one.lease, one.alone_after), (Duration::from_secs(5), Duration::from_secs(15)));
    let three = fleet("['tls://[::1]:1', 'tls://[::1]:2', 'tls://[::1]:3']");
    assert_eq!(three.nats[2], "tls://[::1]:3");
}

#[test]
fn mistakes_are_pointed_at() {
    refuses(
        "",
        &[
            ("§[fleet]\nnode = 'ns1'", "missing key \"nats\""),
            ("[fleet]\nnats = 'nats://a'\nnode = §'ns 1'", "a name is"),
            ("[fleet]\nnode = 'a'\nnats = §'127.0.0.1:4222'", "expected one server"),
            ("[fleet]\nnode = 'a'\nnats = §'ws://a'", "expected one server"),
            ("[fleet]\nnode = 'a'\nnats = §'nats://a,nats://b'", "expected one server"),
            ("[fleet]\nnode = 'a'\nnats = ['nats://a', §'nats://a:4222']", "duplicate NATS server"),
            ("[fleet]\nnode = 'a'\nnats = 'nats://a'\nname = §'a.b'", "cannot hold"),
            ("§[fleet]\nnode = 'a'\nnats = 'nats://a'\nuser = 'a'", "missing key \"password_file\""),
            ("§[fleet]\nnode = 'a'\nnats = 'nats://a'\nkey_file = 'a'", "missing key \"certificate_file\""),
            ("[fleet]\nnode = 'a'\nnats = 'nats://a'\ncredentials_file = 'a'\ntoken_file = §'a'", "two ways"),
        ],
    );
}

#[test]
fn password_in_a_url_is_refused_without_being_shown() {
    for others in ["", ", 'wrong'", ", 'nats://b', 'nats://b'"] {
        let shown = errors(&format!("[fleet]\nnats = ['nats://usher:hunter2@a'{others}]\nnode = 'a'")).to_string();
        assert!(shown.contains("password_file") && !shown.contains("hunter2"), "{shown}");
    }
}
