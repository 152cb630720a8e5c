//! With DB-IP City Lite and 32 sites, real networks on every continent get their nearest site.
//!
//! The database is slow to load without optimisation, so one router answers both `dig` and Unbound.

use std::net::IpAddr;

use crate::support::{Finished, Folder, Question, Router, ZONE, dig_at, path_from_env};
use crate::unbound::Unbound;

/// Airports. A site's servers are 198.18.N.1 and .2, where N is its place in this list. Nothing probes them.
#[rustfmt::skip]
const SITES: [(&str, f64, f64); 32] = [
    ("ams", 52.31, 4.76), ("lhr", 51.47, -0.45), ("fra", 50.03, 8.57), ("cdg", 49.01, 2.55),
    ("mad", 40.47, -3.56), ("mxp", 45.63, 8.72), ("arn", 59.65, 17.92), ("waw", 52.17, 20.97),
    ("jfk", 40.64, -73.78), ("iad", 38.95, -77.46), ("ord", 41.98, -87.90), ("dfw", 32.90, -97.04),
    ("mia", 25.79, -80.29), ("lax", 33.94, -118.41), ("sjc", 37.36, -121.93), ("sea", 47.45, -122.31),
    ("yyz", 43.68, -79.63), ("mex", 19.44, -99.07), ("gru", -23.43, -46.47), ("eze", -34.82, -58.54),
    ("bog", 4.70, -74.15), ("jnb", -26.14, 28.25), ("los", 6.58, 3.32), ("nbo", -1.32, 36.93),
    ("dxb", 25.25, 55.36), ("bom", 19.09, 72.87), ("sin", 1.36, 103.99), ("hkg", 22.31, 113.91),
    ("nrt", 35.77, 140.39), ("icn", 37.46, 126.44), ("syd", -33.95, 151.18), ("akl", -37.01, 174.79),
];

/// Universities have kept their addresses, and their place, for decades. The site is the nearest to the campus.
const CLIENTS: [(&str, &str, &str); 14] = [
    ("Amsterdam", "146.50.1.0/24", "ams"),
    ("Erlangen", "131.188.100.0/24", "fra"),
    ("KTH", "130.237.1.0/24", "arn"),
    ("Columbia", "128.59.1.0/24", "jfk"),
    ("Chicago", "128.135.1.0/24", "ord"),
    ("UCLA", "128.97.1.0/24", "lax"),
    ("São Paulo", "143.107.1.0/24", "gru"),
    ("Buenos Aires", "157.92.1.0/24", "eze"),
    ("Witwatersrand", "146.141.1.0/24", "jnb"),
    ("Singapore", "137.132.1.0/24", "sin"),
    ("Tokyo", "133.11.1.0/24", "nrt"),
    ("Sydney", "129.78.1.0/24", "syd"),
    ("Stanford", "2607:f6d0::/56", "sjc"),
    ("Keio", "2001:200::/56", "nrt"),
];

#[test]
fn every_continent_gets_its_nearest_site_directly_and_through_unbound() {
    let router = Router::with_config(&config());
    for (university, subnet, nearest) in CLIENTS {
        assert_eq!(site_of(&dig(&router, subnet)), nearest, "{university}");
    }

    let customer = Folder::with_config("[[zone]]\nname = 'customer.example'\nfile = 'customer.zone'");
    customer.write("customer.zone", format!("{ZONE}www CNAME a212.g.cdn.example.\n"));
    let customer = Router::start(customer);
    let unbound = Unbound::start(&[("cdn.example", router.dns), ("customer.example", customer.dns)]);
    let ask = |(university, subnet, nearest): (&str, &str, &str)| {
        let reply = Question::a("www.customer.example").recursive().subnet(subnet).udp(unbound.address);
        assert_eq!(site_of(&reply.addresses()), nearest, "{university} through Unbound: {:?}", reply.message);
    };
    CLIENTS.into_iter().for_each(ask);

    // With the router gone, every answer is from the cache, which by now holds those of all the other regions.
    router.stop();
    CLIENTS.into_iter().rev().for_each(ask);
}

#[test]
fn cut_off_city_database_is_a_located_error() {
    let whole = std::fs::read(path_from_env("USHER_TEST_CITY_DB")).unwrap();
    let folder = Folder::with_config("[map]\ngeo = 'city.mmdb'");
    for length in [1 << 20, whole.len() - 20] {
        folder.write("city.mmdb", &whole[..length]);
        let errors = folder.run(&["check"]).failure();
        assert!(errors.contains("usher.toml:7:7") && errors.contains("cannot use the database"), "{errors}");
    }
}

fn config() -> String {
    let database = path_from_env("USHER_TEST_CITY_DB");
    let mut config = format!("[map]\ngeo = {database:?}\n");
    config += "[service.web]\nnames = ['a{serial}.g.cdn.example']\nttl = '1h'\n";
    for (number, (name, latitude, longitude)) in SITES.iter().enumerate() {
        config += &format!("[cluster.{name}]\nlocation = [{latitude}, {longitude}]\n");
        config += &format!("servers = ['198.18.{number}.1', '198.18.{number}.2']\n");
    }
    config
}

fn dig(router: &Router, subnet: &str) -> Vec<IpAddr> {
    let mut dig = dig_at(router.dns);
    dig.args(["a212.g.cdn.example", "+short"]);
    let output = Finished::run(dig.arg(format!("+subnet={subnet}"))).success();
    output.lines().map(|line| line.parse().unwrap_or_else(|_| panic!("dig printed {output}"))).collect()
}

#[track_caller]
fn site_of(addresses: &[IpAddr]) -> &'static str {
    match addresses {
        [IpAddr::V4(one), IpAddr::V4(other)] if one.octets()[..3] == other.octets()[..3] => {
            SITES[usize::from(one.octets()[2])].0
        }
        _ => "not the two servers of one site",
    }
}
