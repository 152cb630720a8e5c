//! NATS that asks for TLS, a client certificate and a password.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use super::node::Node;
use super::nodes::{NAMES, Nodes};
use super::sites;
use crate::support::{Folder, Nats, wait_for};

const PASSWORD: &str = "correct-horse-battery";
const WRONG_PASSWORD: &str = "wrong-donkey-staple";

#[test]
fn node_needs_its_certificate_and_password_and_shows_neither() {
    let files = certificates();
    let at = files.path().display();
    let nats = Nats::with_settings(&format!(
        "tls {{ cert_file: \"{at}/server.pem\", key_file: \"{at}/server.key\", ca_file: \"{at}/ca.pem\", verify: true, timeout: 30 }}
        authorization {{ user: usher, password: \"{PASSWORD}\", timeout: 30 }}"
    ));
    let urls: Vec<_> = nats.urls().iter().map(|url| url.replace("nats://", "tls://")).collect();
    let folder = |name: &str, password: &str, authority: &str, certificate: &str| {
        let settings = format!(
            "user = 'usher'\npassword_file = 'password'\nca_file = '{at}/{authority}.pem'
            certificate_file = '{at}/{certificate}.pem'\nkey_file = '{at}/{certificate}.key'"
        );
        let folder = sites::folder(name, &urls, &settings);
        folder.write("password", format!("{password}\n"));
        folder
    };
    let mut nodes = Nodes::start_in(NAMES.map(|name| folder(name, PASSWORD, "ca", "client")));
    nodes.drain_at(0);
    nodes.settle("start");
    nodes.running().for_each(assert_no_password_shows);

    for (password, authority, certificate, cause) in [
        (WRONG_PASSWORD, "ca", "client", "authorization"),
        (PASSWORD, "stranger", "client", "certificate"),
        (PASSWORD, "ca", "stranger", "certificate"),
    ] {
        let outsider = Node::start(folder("ns4", password, authority, certificate));
        let fleet = wait_for(&format!("{cause:?} as the cause"), || {
            Some(outsider.fleet()).filter(|fleet| fleet["error"].to_string().to_lowercase().contains(cause))
        });
        println!("{}", fleet["error"]);
        assert_eq!(fleet["connected"], false);
        assert!(outsider.process.log().to_lowercase().contains(cause));
        assert_eq!(outsider.try_drain("nyc/2").status, 503);
        assert_no_password_shows(&outsider);
    }
    assert_eq!(nodes[0].fleet()["nodes"].as_array().unwrap().len(), 3);
    nodes.settle("outsiders");
}

fn assert_no_password_shows(node: &Node) {
    let pages = ["/api/v1/status", "/api/v1/overview", "/metrics"].map(|path| node.get(path).body);
    for text in pages.into_iter().chain([node.process.log(), node.try_drain("nyc/1").body]) {
        assert!(!text.contains(PASSWORD) && !text.contains(WRONG_PASSWORD), "{text}");
    }
}

/// `ca` has signed `server` and `client`, but not `stranger`.
fn certificates() -> Folder {
    let folder = Folder::empty();
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, "ca");
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    folder.write("ca.pem", authority.pem());
    for name in ["server", "client", "stranger"] {
        let (key, settings) = (KeyPair::generate().unwrap(), CertificateParams::new(["127.0.0.1".to_owned()]).unwrap());
        let certificate =
            if name == "stranger" { settings.self_signed(&key) } else { settings.signed_by(&key, &authority) };
        folder.write(&format!("{name}.pem"), certificate.unwrap().pem());
        folder.write(&format!("{name}.key"), key.serialize_pem());
    }
    folder
}
