//! The lookups of Ferret (dns-groot/FerretDataset) on which BIND, NSD, Knot and PowerDNS agree.

use std::process::Command;

use serde::Deserialize;

use crate::support::{Finished, Folder, LISTENERS, Router, dig_all, path_from_env};

#[derive(Debug, Deserialize)]
struct Case {
    origin: String,
    zone: Vec<String>,
    name: String,
    #[serde(rename = "type")]
    kind: String,
    rcode: String,
    aa: bool,
    answer: Vec<String>,
    authority: Vec<String>,
}

#[test]
fn every_case_gets_the_agreed_reply() {
    let file = path_from_env("USHER_OUTSIDE_DATA").join("ferret/cases.jsonl.gz");
    let lines = Finished::run(Command::new("gzip").arg("-dc").arg(file)).success();
    let cases: Vec<Case> = lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(!cases.is_empty());

    let folder = Folder::empty();
    folder.write("usher.toml", format!("zone_dir = 'zones'\n{LISTENERS}"));
    for case in &cases {
        folder.write(&format!("zones/{}zone", case.origin), case.zone.join("\n"));
    }
    let router = Router::start(folder);
    let questions: Vec<_> = cases.iter().map(|case| (case.name.clone(), case.kind.as_str())).collect();
    let replies = dig_all(router.dns, &questions);

    let is_same = |sent: &[String], agreed: &[String]| {
        sent.len() == agreed.len() && agreed.iter().all(|record| sent.contains(record))
    };
    let mut wrong: Vec<_> = cases.iter().zip(&replies).collect();
    wrong.retain(|(case, reply)| {
        reply.rcode != case.rcode
            || reply.flags.contains("aa") != case.aa
            || !is_same(&reply.answer, &case.answer)
            || case.answer.is_empty() && !is_same(&reply.authority, &case.authority)
    });
    assert!(wrong.is_empty(), "{} of {} differ, such as {:#?}", wrong.len(), cases.len(), wrong[0]);
}
