//! Two versions of a router's files, made so that an answer shows any mixture of them.

use std::net::SocketAddr;

use super::tiny_database;
use crate::support::{Folder, Question, ZONE};

/// Holds version 1.
pub fn folder() -> Folder {
    let folder = Folder::empty();
    folder.write("geo.mmdb", tiny_database());
    write(&folder, 1, "");
    folder
}

/// The alias comes from the zone and the address from the config, and every id differs between the two.
pub fn write(folder: &Folder, version: u8, settings: &str) {
    let spare = if version == 1 { "" } else { "service.aa.names = ['aa.cdn.example']\n" };
    let config = format!(
        "{spare}service.web.names = ['a{{serial}}.cdn.example']\ncluster.c{version}.servers = ['192.0.2.{version}']
        http.listen = '127.0.0.1:0'\ndns.listen = ['127.0.0.1:0']\nallocation.interval = '100ms'
        map.geo = 'geo.mmdb'\nzone = [{{ name = 'cdn.example', file = 'zone' }}]\n{settings}"
    );
    folder.write("usher.toml", config);
    folder.write("zone", format!("{ZONE}www CNAME a{version}\n"));
}

/// The version that answers. The query is sent only once.
pub fn ask(dns: SocketAddr, is_tcp: bool) -> u8 {
    let question = Question::a("www.cdn.example");
    let reply = if is_tcp { question.tcp(dns) } else { question.udp(dns) };
    let data: Vec<_> = reply.message.answers.iter().map(|record| record.data.to_string()).collect();
    match data.join(" ").as_str() {
        "a1.cdn.example. 192.0.2.1" => 1,
        "a2.cdn.example. 192.0.2.2" => 2,
        mixed => panic!("neither wholly old nor wholly new: {mixed:?}"),
    }
}
