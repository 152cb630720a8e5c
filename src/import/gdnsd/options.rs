//! gdnsd's `options`: listeners, and the bounds on TTLs.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use super::value::{Entry, Value};
use crate::import::draft::Draft;
use crate::import::notes::{Note, Notes};

/// Where gdnsd keeps its state unless its config says otherwise.
const USUAL_STATE_DIR: &str = "/var/lib/gdnsd";

/// What a listener may set for itself, and usher sets for all.
const LISTENER_KEYS: [&str; 2] = ["udp_threads", "tcp_timeout"];

/// The defaults are gdnsd's.
pub struct Options {
    pub default_ttl: u32,
    state_dir: Option<PathBuf>,
    min_ttl: u32,
    max_ttl: u32,
    max_negative_ttl: u32,
    port: u16,
    listen: Vec<SocketAddr>,
    threads: Option<u16>,
    tcp_timeout: Option<u16>,
    nsid: Option<String>,
    sends_cname_alone: bool,
}

impl Options {
    pub fn read(hash: Option<&Value>, notes: &mut Notes) -> Self {
        let mut options = Self {
            default_ttl: 86_400,
            state_dir: None,
            min_ttl: 5,
            max_ttl: 3_600_000,
            max_negative_ttl: 10_800,
            port: 53,
            listen: Vec::new(),
            threads: None,
            tcp_timeout: None,
            nsid: None,
            sends_cname_alone: true,
        };
        for entry in hash.and_then(|hash| notes.take(hash.hash())).unwrap_or_default() {
            notes.take(options.set(entry));
        }
        match hash.and_then(|hash| hash.get("listen")) {
            Some(listen) if listen.text() != Ok("any") => options.read_listeners(listen, notes),
            _ => {
                let everywhere: [IpAddr; 2] = [Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()];
                options.listen = everywhere.map(|address| (address, options.port).into()).into();
            }
        }
        options
    }

    /// Where to look for state: where the config says, beside it as in a copy from another machine, the usual place.
    pub fn state_folders(&self, folder: &Path) -> [PathBuf; 2] {
        match &self.state_dir {
            Some(named) => [folder.join(named), folder.to_owned()],
            None => [folder.to_owned(), USUAL_STATE_DIR.into()],
        }
    }

    /// The TTL that gdnsd sends for one that a zone states.
    pub fn bounded(&self, ttl: u32) -> u32 {
        ttl.min(self.max_ttl).max(self.min_ttl)
    }

    pub fn bounded_negative(&self, ttl: u32) -> u32 {
        self.bounded(ttl.min(self.max_negative_ttl))
    }

    pub fn write(&self, draft: &mut Draft) {
        draft.table("[dns]");
        if !self.listen.is_empty() {
            draft.set_texts("listen", self.listen.iter().map(SocketAddr::to_string));
        }
        self.threads.inspect(|threads| draft.set("threads", threads));
        self.nsid.as_ref().inspect(|nsid| draft.set_text("nsid", nsid));
        if self.sends_cname_alone {
            draft.set("follow_steered_cname", false);
        }
        if let Some(timeout) = self.tcp_timeout {
            draft.table("[dns.tcp]");
            // gdnsd tells clients its timeout, and closes after twice as long.
            draft.set_text("idle_timeout", &format!("{}s", 2 * u32::from(timeout)));
        }
    }

    fn set(&mut self, Entry { key, span, value }: &Entry) -> Result<(), Note> {
        const SECONDS: &str = "a number of seconds";
        match key.as_str() {
            "listen" => {}
            "dns_port" => self.port = value.parse("a port")?,
            "state_dir" => self.state_dir = Some(value.text()?.into()),
            "zones_default_ttl" => self.default_ttl = value.parse(SECONDS)?,
            "min_ttl" => self.min_ttl = value.parse(SECONDS)?,
            "max_ttl" => self.max_ttl = value.parse(SECONDS)?,
            "max_ncache_ttl" => self.max_negative_ttl = value.parse(SECONDS)?,
            "udp_threads" => self.threads = Some(value.parse("a number of threads")?),
            "tcp_timeout" => self.tcp_timeout = Some(value.parse(SECONDS)?),
            "experimental_no_chain" => self.sends_cname_alone = value.flag()?,
            "nsid_ascii" => self.nsid = Some(value.text()?.to_owned()),
            "nsid" => {
                let bytes = data_encoding::HEXLOWER_PERMISSIVE.decode(value.text()?.as_bytes());
                let text = bytes.ok().and_then(|bytes| String::from_utf8(bytes).ok());
                self.nsid =
                    Some(text.ok_or_else(|| Note::at(span, "usher's nsid is text, which these bytes are not"))?);
            }
            "edns_client_subnet" if value.flag()? => {}
            "edns_client_subnet" => return Err(Note::at(span, "usher always steers by a query's client subnet")),
            "cookie_key_file" => return Err(Note::at(span, "usher's cookie_secret_file has another format")),
            _ => return Err(Note::at(span, format!("{key} has no counterpart in usher"))),
        }
        Ok(())
    }

    fn read_listeners(&mut self, listen: &Value, notes: &mut Notes) {
        let (mut written, mut own_settings) = (Vec::new(), Vec::new());
        for Entry { key, span, value } in listen.entries() {
            if value.get("tcp_proxy").is_some_and(|flag| flag.flag() == Ok(true)) {
                notes.at(span, "usher knows proxies by address, in proxy_protocol_from; this listener is left out");
            } else {
                value.note_others(&[&["tcp_proxy"], &LISTENER_KEYS[..]].concat(), notes);
                own_settings.push(value);
                written.push((key.as_str(), span));
            }
        }
        let [threads, timeout] = LISTENER_KEYS;
        self.threads = highest(threads, &own_settings, self.threads, notes);
        self.tcp_timeout = highest(timeout, &own_settings, self.tcp_timeout, notes);
        if !listen.is_hash() {
            written.extend(listen.list().iter().filter_map(|item| Some((notes.take(item.text())?, &item.span))));
        }
        for (text, span) in written {
            let bare = text.trim_matches(['[', ']']).parse::<IpAddr>().map(|address| (address, self.port).into());
            let address = text.parse().or(bare).map_err(|_| Note::at(span, format!("\"{text}\" is not an address")));
            self.listen.extend(notes.take(address).filter(|address| !self.listen.contains(address)));
        }
    }
}

/// The one value of `key` for all `listeners`, of which those without their own have the `common` one.
fn highest(key: &str, listeners: &[&Value], common: Option<u16>, notes: &mut Notes) -> Option<u16> {
    let own = listeners.iter().filter_map(|listener| listener.get(key));
    let own: Vec<(u16, _)> = own.filter_map(|it| Some((notes.take(it.parse("a number"))?, &it.span))).collect();
    let is_for_all = own.len() == listeners.len();
    let Some(highest) = own.iter().map(|&(number, _)| number).chain(common.filter(|_| !is_for_all)).max() else {
        return common;
    };
    for (number, span) in own {
        if number != highest || !is_for_all && common != Some(highest) {
            notes.at(span, format!("usher has one {key} for all listeners; it takes the highest, {highest}"));
        }
    }
    Some(highest)
}
