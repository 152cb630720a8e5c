//! Asks many questions through BIND's `dig`, which prints every record type as a zone file has it.

use std::net::SocketAddr;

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

/// The reply to each name and type, asked without EDNS.
pub fn dig_all(server: SocketAddr, questions: &[(String, &str)]) -> Vec<Printed> {
    assert!(server.ip().is_loopback(), "tests talk only to loopback, not to {server}");
    let at = format!("@{} -p {}", server.ip(), server.port());
    let batch: String = questions.iter().map(|(name, kind)| format!("{at} -q {name} -t {kind}\n")).collect();
    let folder = Folder::empty();
    let mut dig = tool("dig");
    dig.args(["-r", "+noedns", "+norecurse", "+timeout=20", "+noall", "+comments", "+answer", "+authority", "-f"]);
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
