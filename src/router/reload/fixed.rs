//! Names the changed settings that only a new process can apply.
//!
//! They refuse the whole reload, so that what runs is always what one version of the file says.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;

use crate::config::{Config, Dns, Encrypted, Fleet, Http, Login, NamedFile, Redirect, Tcp};
use crate::input::{Diagnostic, Diagnostics};

const UNSET: &str = "unset";

pub(super) fn refuse_changes(running: &Config, wanted: &Config, path: &Path, diagnostics: &mut Diagnostics) {
    let (running, wanted) = (settings(running), settings(wanted));
    for (key, old) in &running {
        if let Some(new) = wanted.get(key).filter(|&new| new != old) {
            let (need, remedy) = match key.as_str() {
                "state_dir" => ("a restart", "restart the router"),
                _ => ("a restart or an upgrade", "run `usher upgrade`, which loses no query"),
            };
            let error = Diagnostic::error(format!("changing {key} from {old} to {new} needs {need}"));
            diagnostics.push(error.in_file(path).help(format!("{remedy}, or undo this change to reload the rest")));
        }
    }
}

/// By key, as text. Every field is named, so that a new one must be put here or be made to follow a reload.
fn settings(config: &Config) -> BTreeMap<String, String> {
    let Config {
        state_dir,
        dns,
        http: Http { listen: http_listen, identity: http_identity, token_file: _, hosts: _ },
        redirect: Redirect { listen: redirect_listen, proxies: _, aliases: _ },
        query_log: _,
        zones: _,
        zone_dirs: _,
        map: _,
        rules: _,
        allocation: _,
        fleet,
        classes: _,
        checks: _,
        clusters: _,
        servers: _,
        services: _,
        load_unit: _,
    } = config;
    let Dns {
        listen,
        threads,
        proxies,
        tcp,
        encrypted,
        rate_limit: _,
        whoami: _,
        nsid: _,
        cookie_secret_file: _,
        follow_steered_cname: _,
        signature_cache: _,
        signing_budget: _,
    } = dns;
    let mut settings = BTreeMap::new();
    let mut add = |key: &str, value: String| settings.insert(key.to_owned(), value);
    add("state_dir", state_dir.components().as_path().display().to_string());
    add("dns.listen", set(listen));
    add("dns.threads", threads.map_or(UNSET.to_owned(), |threads| threads.to_string()));
    add("dns.proxy_protocol_from", set(proxies));
    add("http.listen", http_listen.to_string());
    add("redirect.listen", set(redirect_listen));
    add("http.certificate_file", if http_identity.is_some() { "set" } else { UNSET }.to_owned());
    let listeners = encrypted.as_ref().map(|Encrypted { tls, https, quic, identity: _, limits: _ }| [tls, https, quic]);
    for (position, key) in ["tls", "https", "quic"].into_iter().enumerate() {
        add(&format!("dns.encrypted.{key}"), set(listeners.map_or(&[][..], |lists| lists[position])));
    }
    for (table, limits) in [("tcp", Some(*tcp)), ("encrypted", encrypted.as_ref().map(|it| it.limits))] {
        let Some(Tcp { max_connections, max_connections_per_client, idle_timeout }) = limits else { continue };
        add(&format!("dns.{table}.max_connections"), max_connections.to_string());
        add(&format!("dns.{table}.max_connections_per_client"), max_connections_per_client.to_string());
        add(&format!("dns.{table}.idle_timeout"), humantime::format_duration(idle_timeout).to_string());
    }
    add("fleet", if fleet.is_some() { "set" } else { UNSET }.to_owned());
    for (key, value) in fleet.iter().flat_map(fleet_settings) {
        add(&format!("fleet.{key}"), value.unwrap_or_else(|| UNSET.to_owned()));
    }
    settings
}

fn fleet_settings(fleet: &Fleet) -> [(&'static str, Option<String>); 13] {
    let Fleet { nats, node, name, replicas, alone_after, lease, login, ca_file, identity } = fleet;
    let path = |file: Option<&NamedFile>| file.map(|file| file.path.display().to_string());
    let (credentials, user, password, token) = match login {
        None => (None, None, None, None),
        Some(Login::Credentials(file)) => (Some(file), None, None, None),
        Some(Login::Password { user, file }) => (None, Some(user.clone()), Some(file), None),
        Some(Login::Token(file)) => (None, None, None, Some(file)),
    };
    [
        // The servers are tried in this order.
        ("nats", Some(format!("[{}]", nats.join(", ")))),
        ("node", Some(node.clone())),
        ("name", Some(name.clone())),
        ("replicas", replicas.map(|replicas| replicas.to_string())),
        ("alone_after", Some(humantime::format_duration(*alone_after).to_string())),
        ("lease", Some(humantime::format_duration(*lease).to_string())),
        ("credentials_file", path(credentials)),
        ("user", user),
        ("password_file", path(password)),
        ("token_file", path(token)),
        ("ca_file", path(ca_file.as_ref())),
        ("certificate_file", path(identity.as_ref().map(|files| &files.certificate))),
        ("key_file", path(identity.as_ref().map(|files| &files.key))),
    ]
}

/// The order of a list of addresses means nothing.
fn set(items: &[impl Display]) -> String {
    let mut items: Vec<_> = items.iter().map(ToString::to_string).collect();
    items.sort_unstable();
    format!("[{}]", items.join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(running: &str, wanted: &str) -> Option<String> {
        let mut diagnostics = Diagnostics::default();
        refuse_changes(&Config::from_toml(running), &Config::from_toml(wanted), Path::new("a"), &mut diagnostics);
        assert!(diagnostics.errors() <= 1, "{diagnostics}");
        diagnostics.first_error()
    }

    #[test]
    fn each_fixed_setting_is_named_whether_it_comes_or_goes() {
        for setting in [
            "state_dir = 'other'",
            "dns.listen = ['127.0.0.1:1']",
            "dns.threads = 3",
            "dns.proxy_protocol_from = ['127.0.0.0/8']",
            "dns.tcp.idle_timeout = '3s'",
            "dns.tcp.max_connections = 3000",
            "dns.tcp.max_connections_per_client = 3",
            "dns.encrypted.quic = ['127.0.0.1:1']\ndns.encrypted.certificate_file = 'a'\ndns.encrypted.key_file = 'b'",
            "http.listen = '127.0.0.1:1'",
            "redirect.listen = '127.0.0.1:1'",
            "http.certificate_file = 'a'\nhttp.key_file = 'b'",
        ] {
            let named = format!("changing {} from", setting.split(' ').next().unwrap());
            for refused in [refusal("", setting), refusal(setting, "")] {
                assert!(refused.as_ref().is_some_and(|text| text.contains(&named)), "{setting}: {refused:?}");
            }
        }
    }

    #[test]
    fn fleet_and_each_of_its_keys_are_fixed() {
        let fleet = "[fleet]\nnode = 'a'\nnats = 'nats://a'\n";
        assert!(refusal("", fleet).unwrap().contains("changing fleet from unset to set"));
        assert!(refusal(fleet, &fleet.replace("'a'", "'b'")).unwrap().contains("changing fleet.node from a to b"));
        assert!(refusal(fleet, &fleet.replace("//a", "//b")).unwrap().contains("changing fleet.nats from"));
        assert_eq!(refusal(fleet, &fleet.replace("//a", "//a:4222")), None);
        for setting in ["name = 'b'", "replicas = 2", "lease = '9s'", "alone_after = '9s'", "token_file = 'a'"] {
            let named = format!("changing fleet.{} from", setting.split(' ').next().unwrap());
            assert!(refusal(fleet, &format!("{fleet}{setting}")).unwrap().contains(&named), "{setting}");
        }
    }

    #[test]
    fn another_spelling_of_the_same_setting_is_no_change() {
        assert_eq!(refusal("", "dns.tcp.idle_timeout = '10000ms'\nstate_dir = 'state/'\ndns.nsid = 'a'"), None);
        assert_eq!(refusal("dns.listen = ['[::1]:1', '[::1]:2']", "dns.listen = ['[::1]:2', '[::1]:1']"), None);
    }
}
