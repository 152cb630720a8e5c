//! Turns gdnsd's `service_types` into checks.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::PathBuf;
use std::rc::Rc;

use super::extfile::Verdicts;
use super::value::{Entry, Value};
use crate::config::MAX_RUN;
use crate::import::draft::Draft;
use crate::import::names::Namer;
use crate::import::notes::{Note, Notes};

const COMMON_KEYS: [&str; 5] = ["plugin", "interval", "timeout", "up_thresh", "down_thresh"];

/// How the addresses of a group are watched. The default is not at all.
#[derive(Clone, Default)]
pub struct Monitoring {
    /// The service types, by which `admin_state` names an address.
    pub types: Vec<String>,
    /// Those of them that need no probe.
    fixed: Vec<(String, Rc<Verdicts>)>,
    pub check: Option<Rc<Check>>,
    /// The least time in which a healthy address can be found down.
    pub ttl: Option<u32>,
}

#[derive(PartialEq)]
pub struct Check {
    pub name: String,
    port: u16,
    http: Option<Http>,
    interval: u8,
    timeout: u8,
    rise: u32,
    fall: u32,
}

#[derive(PartialEq)]
struct Http {
    path: String,
    host: Option<String>,
    status: Vec<u16>,
}

#[derive(Clone)]
enum ServiceType {
    Fixed { verdicts: Rc<Verdicts>, ttl: Option<u32> },
    Probed(Rc<Check>),
}

/// Each is read when it is first used.
pub struct ServiceTypes<'a> {
    written: &'a [Entry],
    read: BTreeMap<&'a str, ServiceType>,
    namer: Namer,
    state_folders: &'a [PathBuf],
}

impl Monitoring {
    /// Whether the service type `name` has `address` down without a probe.
    pub fn holds_down(&self, name: &str, address: IpAddr) -> bool {
        self.fixed.iter().any(|(fixed, verdicts)| fixed == name && verdicts.is_down(address))
    }
}

impl ServiceType {
    fn always(is_down: bool, ttl: Option<u32>) -> Self {
        Self::Fixed { verdicts: Rc::new(Verdicts::for_all(is_down)), ttl }
    }
}

impl<'a> ServiceTypes<'a> {
    pub fn new(written: &'a [Entry], state_folders: &'a [PathBuf]) -> Self {
        let read = [("up", ServiceType::always(false, None)), ("down", ServiceType::always(true, None))];
        Self { written, read: read.into(), namer: Namer::default(), state_folders }
    }

    /// `names` is the value of a `service_types` key.
    pub fn monitoring(&mut self, names: Option<&'a Value>, notes: &mut Notes) -> Result<Monitoring, Note> {
        let Some(names) = names else { return Ok(Monitoring { types: vec!["up".into()], ..Monitoring::default() }) };
        let mut monitoring = Monitoring::default();
        for item in names.list() {
            let name = item.text()?;
            monitoring.types.push(name.to_owned());
            let ttl = match self.get(name, item, notes) {
                ServiceType::Fixed { verdicts, ttl } => {
                    monitoring.fixed.push((name.to_owned(), verdicts));
                    ttl
                }
                ServiceType::Probed(check) => {
                    let kept = monitoring.check.get_or_insert_with(|| Rc::clone(&check));
                    if *kept != check {
                        notes.at(&item.span, format!("a server has one check, here {}; {name} is left out", kept.name));
                    }
                    Some(u32::from(check.interval) * check.fall)
                }
            };
            monitoring.ttl = monitoring.ttl.into_iter().chain(ttl).min();
        }
        Ok(monitoring)
    }

    pub fn note_unused(&self, notes: &mut Notes) {
        for Entry { key, span, .. } in self.written.iter().filter(|entry| !self.read.contains_key(&*entry.key)) {
            notes.at(span, format!("no name in a zone uses the service type {key}; it is left out"));
        }
    }

    fn get(&mut self, name: &'a str, used_at: &Value, notes: &mut Notes) -> ServiceType {
        let read = || {
            let entry = self.written.iter().find(|entry| entry.key == name);
            let entry = entry.ok_or_else(|| Note::at(&used_at.span, format!("there is no service type {name}")));
            let read = entry.and_then(|entry| service_type(entry, &mut self.namer, self.state_folders, notes));
            read.unwrap_or_else(|note| {
                notes.push(note.so(&format!("what {name} watches counts as healthy")));
                ServiceType::always(false, None)
            })
        };
        self.read.entry(name).or_insert_with(read).clone()
    }
}

fn service_type(
    Entry { key, span, value }: &Entry,
    namer: &mut Namer,
    state_folders: &[PathBuf],
    notes: &mut Notes,
) -> Result<ServiceType, Note> {
    let text = |key| value.get(key).map(|it| it.text().map(str::to_owned)).transpose();
    let (port, http, keys): (_, _, &[&str]) = match value.require("plugin")?.text()? {
        "null" => return Ok(ServiceType::always(true, None)),
        "static" => {
            let is_up = text("state")?.is_none_or(|state| state.eq_ignore_ascii_case("up"));
            let ttl = value.get("ttl").map(|ttl| ttl.parse("a number of seconds")).transpose()?;
            return Ok(ServiceType::always(!is_up, ttl));
        }
        "extfile" => {
            let verdicts = Rc::new(Verdicts::read(value, state_folders, notes)?);
            return Ok(ServiceType::Fixed { verdicts, ttl: None });
        }
        "tcp_connect" => (value.require("port")?.parse("a port")?, None, &["port"]),
        "http_status" => {
            let codes = value.get("ok_codes").map(|codes| codes.list().iter().map(|it| it.parse("a status")).collect());
            let path = text("url_path")?.unwrap_or_else(|| "/".to_owned());
            let http = Http { path, host: text("vhost")?, status: codes.unwrap_or(Ok(vec![200]))? };
            let port = value.get("port").map_or(Ok(80), |port| port.parse("a port"))?;
            (port, Some(http), &["port", "url_path", "vhost", "ok_codes"])
        }
        other => {
            let message = format!("usher has no {other} checks, but `usher agent` can report health");
            return Err(Note::at(span, message));
        }
    };
    value.note_others(&[&COMMON_KEYS, keys].concat(), notes);
    let seconds = |key, default| value.get(key).map_or(Ok(default), |it| it.parse::<u8>("1 to 255 seconds"));
    let mut run = |key, default| {
        let Some(written) = value.get(key) else { return Ok(default) };
        let count: u32 = written.parse("a number of probes")?;
        if count > MAX_RUN {
            notes.at(&written.span, format!("{key} is lowered to usher's limit of {MAX_RUN}"));
        }
        Ok(count.min(MAX_RUN))
    };
    let (rise, fall, interval) = (run("up_thresh", 20)?, run("down_thresh", 10)?, seconds("interval", 10)?);
    let timeout = seconds("timeout", (interval / 2).max(1))?;
    Ok(ServiceType::Probed(Rc::new(Check { name: namer.name(key), port, http, interval, timeout, rise, fall })))
}

impl Check {
    pub fn write(&self, draft: &mut Draft) {
        draft.named_table("check", &self.name);
        draft.set_text("kind", if self.http.is_some() { "http" } else { "tcp" });
        draft.set("port", self.port);
        if let Some(Http { path, host, status }) = &self.http {
            draft.set_text("path", path);
            host.as_ref().inspect(|host| draft.set_text("host", host));
            draft.set_list("status", &Vec::from_iter(status.iter().map(u16::to_string)));
        }
        draft.set_text("interval", &format!("{}s", self.interval));
        draft.set_text("timeout", &format!("{}s", self.timeout));
        draft.set("rise", self.rise);
        draft.set("fall", self.fall);
    }
}
