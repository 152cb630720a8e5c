//! Serves zones from memory, with simulated steering.

use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::sync::{Arc, LazyLock};

use arrayvec::ArrayVec;
use usher::unstable::{
    Additions, Ask, Authority, Catalog, Config, CookieSecrets, Diagnostics, Facts, Family, MAX_ANSWERS, Outcome,
    ReadError, Record, Replied, Request, Source, Steer, Steered, Transport, ZoneLimits, answer, decode_source,
    read_zone_within,
};

static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    let mut diagnostics = Diagnostics::default();
    let source = Source::new("usher.toml", include_str!("usher.toml"));
    Config::parse(&source, &mut diagnostics).unwrap_or_else(|| panic!("{diagnostics}"))
});

pub const NOW: u32 = 1_800_000_000;

/// Small, so that a `$GENERATE` reaches them in a moment.
const LIMITS: ZoneLimits = ZoneLimits { records: 200, bytes: 1 << 17 };

/// Loads the zone `example`, and returns the records as they were read. The files that it can include are `files`,
/// under the names `0`, `1` and so on; the first is the zone's own.
pub fn load(files: &[&[u8]], diagnostics: &mut Diagnostics) -> (Authority, Vec<Record>) {
    let mut open = |path: &Path| {
        let bytes = path.to_str().and_then(|name| files.get(name.parse::<usize>().ok()?));
        let missing = || ReadError::Io { path: path.to_owned(), cause: ErrorKind::NotFound.into() };
        bytes.map(|bytes| decode_source(path, bytes.to_vec())).ok_or_else(missing)
    };
    let source = open(Path::new("0")).unwrap();
    let records = read_zone_within(LIMITS, &source, &CONFIG.zones[0].name, &mut open, diagnostics);
    let catalog = Catalog::build(&CONFIG.zones, &CONFIG.services, |_, _| records.clone(), diagnostics);
    let authority = Authority {
        catalog: Arc::new(catalog.with_whoami(&CONFIG.dns, diagnostics)),
        additions: Additions::new(Default::default),
        nsid: Some("n".repeat(128)),
        cookie_secrets: CookieSecrets::parse(&Source::new("cookie.secret", "07".repeat(16))).unwrap(),
        follow_steered_cname: true,
        rate_limiter: None,
    };
    (authority, records)
}

/// Answers into a buffer that holds `filler`.
pub fn ask(authority: &Authority, bytes: &[u8], transport: Transport, filler: u8) -> Option<(Replied, Vec<u8>)> {
    // Larger than any reply over UDP, so that the buffer is not what keeps a reply short.
    let mut buffer = vec![filler; if transport == Transport::Udp { 4096 } else { 65_535 }];
    let request = Request { bytes, peer: Ipv4Addr::new(203, 0, 113, 53).into(), transport, now: NOW };
    let Outcome::Replied(replied) = answer(authority, &mut BySerial, request, &mut buffer) else { return None };
    buffer.truncate(replied.length.into());
    Some((replied, buffer))
}

/// Lets the asked name choose among all that steering can come to.
struct BySerial;

impl Steer for BySerial {
    fn steer(&mut self, ask: &Ask, addresses: &mut ArrayVec<IpAddr, MAX_ANSWERS>) -> Steered {
        assert!(addresses.is_empty());
        let count = match (ask.serial.map(|serial| serial.0), ask.family) {
            (Some(1), _) => return Steered::Failed { scope: 128 },
            (Some(2), Family::V4) | (Some(3), _) => return Steered::NoSuchFamily,
            (Some(4), _) => MAX_ANSWERS,
            _ => 2,
        };
        addresses.extend((1..=count as u8).map(|host| match ask.family {
            Family::V4 => IpAddr::from([192, 0, 2, host]),
            Family::V6 => Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, host.into()).into(),
        }));
        Steered::Addresses { ttl: 20, scope: 21 }
    }

    fn describe(&mut self, _: IpAddr, _: Option<IpAddr>, _: &mut Facts) -> Option<u8> {
        Some(21)
    }
}
