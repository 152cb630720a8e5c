use std::fs;

use tempfile::TempDir;

use super::*;
use crate::config::Config;
use crate::input::Diagnostics;
use crate::state::Token;

const CLUSTER: &str = "[cluster.fra]\nlocation = [50.1, 8.7]\nservers = ['192.0.2.1']";

struct Node {
    agreement: Agreement,
    named: NamedSecrets,
    folder: TempDir,
}

impl Node {
    fn start(name: &str, config: &str) -> Self {
        let named = NamedSecrets::read(&Config::from_toml(config), &mut Diagnostics::default());
        let folder = tempfile::tempdir().unwrap();
        named.clone().complete(&StateDir::new(folder.path())).unwrap();
        Self { agreement: Agreement::restore(name, StateDir::new(folder.path()), named.clone()), named, folder }
    }

    fn sync(&self, store: &mut Offers) {
        *store = self.agreement.absorb(store);
    }

    fn token(&self) -> Token {
        self.named.cluster_token("fra", &self.agreement.folder).unwrap()
    }

    fn admits(&self, token: &Token) -> bool {
        self.agreement.secrets().unwrap().keyring.holder(token.reveal()).is_some()
    }

    fn file(&self, name: &str) -> String {
        fs::read_to_string(self.folder.path().join(name)).unwrap()
    }
}

#[test]
fn newcomer_at_a_wiped_store_displaces_nothing_and_still_accepts_what_it_gave() {
    let (old, new, mut store) = (Node::start("a", CLUSTER), Node::start("b", CLUSTER), Offers::default());
    let (tokens, cookies) = ([old.token(), new.token()], [&old, &new].map(|node| node.file("cookie.secret")));
    old.sync(&mut Offers::default());
    [&new, &old, &new].iter().for_each(|node| node.sync(&mut store));
    assert_eq!(new.token().reveal(), tokens[0].reveal());
    assert!(new.admits(&tokens[0]) && new.admits(&tokens[1]) && !old.admits(&tokens[1]));
    assert_eq!([new.file("cookie.secret"), new.file("cookie.secret.former")], cookies);
    assert!(!serde_json::to_string(&store).unwrap().contains(old.file("admin.token").trim()));
}

#[test]
fn secret_that_is_deleted_before_a_reload_is_revoked_everywhere() {
    let (nodes, mut store) = (["a", "b"].map(|name| Node::start(name, CLUSTER)), Offers::default());
    let revoked = nodes.each_ref().map(Node::token);
    nodes.iter().for_each(|node| node.sync(&mut store));
    fs::remove_file(nodes[1].folder.path().join("cluster.secret")).unwrap();
    let fresh = nodes[1].token();
    nodes[1].agreement.note_reload(nodes[1].named.clone());
    nodes.iter().rev().for_each(|node| node.sync(&mut store));
    assert!(nodes.iter().all(|node| node.admits(&fresh) && !revoked.iter().any(|token| node.admits(token))));
}

#[test]
fn secret_that_the_config_names_is_not_uploaded() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "07".repeat(16)).unwrap();
    let node = Node::start("a", &format!("dns.cookie_secret_file = '{}'", file.path().display()));
    let offers = node.agreement.absorb(&Offers::default());
    assert!(offers.entries().map(|(_, text)| text).eq([node.file("acme.token").trim()]));
}
