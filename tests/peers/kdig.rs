//! Knot's client gets padded answers over each encrypted transport, and trusts the certificate.

use crate::support::{Finished, Router, encrypted_address, encrypted_folder, tool};

#[test]
fn kdig_is_answered_over_tls_https_and_quic() {
    let router = Router::start(encrypted_folder(""));
    for (protocol, option) in [("TLS", "+tls"), ("HTTPS", "+https"), ("HTTPS", "+https-get"), ("QUIC", "+quic")] {
        let port = encrypted_address(&router, protocol).port().to_string();
        let mut kdig = tool("kdig");
        kdig.current_dir(router.folder.path()).args(["@127.0.0.1", "-p", &port, "+padding", "+timeout=20"]);
        // `+tls-ca` selects TLS, so the transport comes after it.
        kdig.args(["+tls-ca=cert.pem", "+tls-hostname=ns1.cdn.example", option, "ns1.cdn.example", "A"]);
        let output = Finished::run(&mut kdig).success();
        assert!(output.contains("\tA\t127.0.0.1") && output.contains("Received 468 B"), "{option}: {output}");
    }
    let replies = |transport| router.metrics().sum("usher_dns_replies_total", &[("transport", transport)]);
    assert_eq!(["tls", "https", "quic"].map(replies), [1.0, 2.0, 1.0]);
}
