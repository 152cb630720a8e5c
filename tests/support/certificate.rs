//! Routers that serve encrypted DNS.

use std::net::SocketAddr;

use super::folder::Folder;
use super::router::Router;

/// Has all three listeners, with `settings` in `[dns.encrypted]`, and `cert.pem` and `key.pem` for `ns1.cdn.example`.
pub fn encrypted_folder(settings: &str) -> Folder {
    let folder = Folder::with_config(&format!(
        "[dns.encrypted]\ntls = ['127.0.0.1:0']\nhttps = ['127.0.0.1:0']\nquic = ['127.0.0.1:0']
        certificate_file = 'cert.pem'\nkey_file = 'key.pem'\n{settings}"
    ));
    let pair = rcgen::generate_simple_self_signed(["ns1.cdn.example".to_owned()]).unwrap();
    folder.write("cert.pem", pair.cert.pem());
    folder.write("key.pem", pair.signing_key.serialize_pem());
    folder
}

/// The listener for `TLS`, `HTTPS` or `QUIC`.
pub fn encrypted_address(router: &Router, protocol: &str) -> SocketAddr {
    let log = router.process.log();
    let (_, rest) = log.split_once(&format!("listening for DNS over {protocol} address=")).unwrap();
    rest.split_whitespace().next().unwrap().parse().unwrap()
}
