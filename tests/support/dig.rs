//! Asks many questions through BIND's `dig`, which prints every record type as a zone file has it.

use std::net::SocketAddr;
use std::process::Command;

use super::folder::{Finished, Folder};
use super::process::tool;

/// A reply without its additional section. Records are sorted, and have one space between their fields.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Printed {
    pub rcode: String,
    pub flags: String,
    pub answer: Vec<String>,
    pub authority: Vec<String>,
}

/// `dig`, set to ask `server`.
///
/// It takes a random port with `SO_REUSEPORT`, so it can be given the very port that the server holds, and would then
/// read its own query as the reply. Asking from another address rules that out.
pub fn dig_at(server: SocketAddr) -> Command {
    dig_from("127.0.0.35", server)
}

pub fn dig_from(client: &str, server: SocketAddr) -> Command {
    assert!(server.ip().is_loopback(), "tests talk only to loopback, not to {server}");
    assert_ne!(client, server.ip().to_string());
    let mut dig = tool("dig");
    dig.args(["-r", "-b", client, &format!("@{}", server.ip()), "-p", &server.port().to_string(), "+timeout=20"]);
    dig
}

/// The reply to each name and type, asked without EDNS.
pub fn dig_all(server: SocketAddr, questions: &[(String, &str)]) -> Vec<Printed> {
    let batch: String = questions.iter().map(|(name, kind)| format!("-q {name} -t {kind}\n")).collect();
    let folder = Folder::empty();
    let mut dig = dig_at(server);
    dig.args(["+noedns", "+norecurse", "+noall", "+comments", "+answer", "+authority", "-f"]);
    let output = Finished::run(dig.arg(folder.write("questions", batch))).success();
    let replies: Vec<_> = output.split("->>HEADER<<-").skip(1).map(parse).collect();
    assert_eq!(replies.len(), questions.len());
    replies
}

fn parse(text: &str) -> Printed {
    let after = |marker| text.split_once(marker).map_or("", |(_, rest)| rest);
    let value = |marker| after(marker).split([',', ';']).next().unwrap().to_owned();
    let section = |marker| {
        let lines = after(marker).lines().take_while(|line| !line.is_empty() && !line.starts_with(';'));
        let mut records: Vec<_> = lines.map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
        records.sort();
        records
    };
    Printed {
        rcode: value("status: "),
        flags: value(";; flags: "),
        answer: section(";; ANSWER SECTION:\n"),
        authority: section(";; AUTHORITY SECTION:\n"),
    }
}
