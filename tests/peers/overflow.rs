//! A real Unbound follows an overflow CNAME into a second zone, at another server.

use std::net::IpAddr;

use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RecordType;

use crate::support::{Folder, LISTENERS, Question, Router, ZONE, wait_until};
use crate::unbound::Unbound;

const NAME: &str = "a7.g.cdn.example";
const OWN: [u8; 4] = [192, 0, 2, 1];
const OTHER: [u8; 4] = [192, 0, 2, 77];

fn serve(config: &str, origin: &str, records: &str, is_signed: bool) -> Router {
    let folder = Folder::empty();
    folder.write("zone", format!("{ZONE}{records}\n"));
    let zone = format!("[[zone]]\nname = '{origin}'\nfile = 'zone'\ndnssec = {is_signed}");
    folder.write("usher.toml", format!("{LISTENERS}{config}\n{zone}\n"));
    Router::start(folder)
}

#[test]
fn validating_unbound_follows_the_overflow_and_comes_back() {
    let config = "[cluster.fra]\nlocation = [50.1, 8.7]\nservers = ['192.0.2.1']
        [cluster.other]\nhost = 'c{serial}.other.example'\ncost = '1ms'
        [service.web]\nnames = ['a{serial}.g.cdn.example']\nttl = '1s'";
    let ours = serve(config, "cdn.example", "", true);
    let theirs = serve("", "other.example", "c7 A 192.0.2.77", false);
    let anchor = ours.folder.run(&["dnssec", "ds", "cdn.example"]).success().replace('\t', " ");
    let unbound = Unbound::validating(&[("cdn.example", ours.dns), ("other.example", theirs.dns)], anchor.trim(), 60);
    let ask = |kind| Question::new(NAME, kind).recursive().dnssec_ok().tcp(unbound.address);

    let first = ask(RecordType::A);
    assert_eq!(first.addresses(), [IpAddr::from(OWN)]);
    assert!(first.message.metadata.authentic_data);
    // These denials stay in the cache, and must not stand in the way of the CNAME.
    for kind in [RecordType::AAAA, RecordType::HTTPS, RecordType::CNAME] {
        let reply = ask(kind);
        assert_eq!((reply.code(), reply.message.answers.len()), (ResponseCode::NoError, 0), "{kind}");
    }

    ours.folder.run(&["drain", "fra", "--force"]).success();
    wait_until("the other CDN's address", || ask(RecordType::A).addresses() == [IpAddr::from(OTHER)]);
    let kinds: Vec<_> = ask(RecordType::A).message.answers.iter().map(|record| record.record_type()).collect();
    assert_eq!(kinds, [RecordType::CNAME, RecordType::RRSIG, RecordType::A]);

    ours.folder.run(&["undrain", "fra"]).success();
    wait_until("our own address", || ask(RecordType::A).addresses() == [IpAddr::from(OWN)]);
    assert_eq!(unbound.failures(), [""; 0]);
}
