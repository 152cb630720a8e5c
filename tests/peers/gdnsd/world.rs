//! A seeded setup of a large site's shape: seven datacenters, every country, many nets, resources that share maps.

use std::collections::BTreeMap;
use std::path::Path;

use fastrand::Rng;

use crate::support::{Folder, ZONE};

const SITES: [(&str, f64, f64); 7] = [
    ("iad", 38.95, -77.46),
    ("dfw", 32.90, -97.04),
    ("sfo", 37.62, -122.38),
    ("ams", 52.31, 4.76),
    ("mrs", 43.44, 5.21),
    ("sin", 1.36, 103.99),
    ("gru", -23.43, -46.47),
];

/// The steered names.
pub const NAMES: [&str; 7] = ["www", "upload", "some", "second", "sorry", "near", "www-ams"];

/// A client whose first choice is drained.
pub const AT_AMS: &str = "203.0.113.0/24";

const ADMIN_STATE: &str = "*/ams => DOWN\ngeoip/upload/ams => UP\ngeoip/world/sin => DOWN\ngeoip/some/iad => DOWN
    geoip/near/dfw => DOWN\n198.18.12.2/* => DOWN\n";

/// Nothing probes its addresses. `nets` get lists of their own.
pub fn write(folder: &Folder, database: &Path, nets: &[&str], random: &mut Rng) {
    let names = SITES.map(|(name, ..)| name).join(", ");
    let coordinates =
        SITES.map(|(name, latitude, longitude)| format!("{name} => [{latitude}, {longitude}]")).join("\n");
    let config = format!(
        "options => {{ $include{{options}} }}
        plugins => {{
          geoip => {{
            undefined_datacenters_ok => true
            maps => {{
              world => {{ geoip2_db => {database:?}, datacenters => [{names}], map => $include{{places}}, nets => nets }}
              auto => {{
                geoip2_db => {database:?}, datacenters => [{names}], auto_dc_coords => {{ {coordinates} }}
                map => {{ AF => {{ default => [mrs, iad], ZA => auto }}, OC => {{ NZ => [sfo, sin] }} }}
              }}
            }}
            resources => {{ $include{{resources/*}} }}
          }}
          metafo => {{ resources => {{ sorry => {{
            datacenters => [real, spare]
            dcmap => {{ real => %geoip!some, spare => {{ addrs_v4 => 198.18.99.1, addrs_v6 => 2001:db8:99::1 }} }}
          }} }} }}
        }}"
    );
    folder.write("gdnsd/config", config);
    folder.write("gdnsd/state/admin_state", ADMIN_STATE);
    folder.write("gdnsd/places", places(random));
    let nets: String = nets.iter().map(|net| format!("{net} => {}\n", list(random))).collect();
    folder.write("gdnsd/geoip/nets", format!("{nets}{AT_AMS} => [ams, iad, dfw]"));

    let resources = [
        ("www", "map => world", SITES.len(), 1),
        ("upload", "map => world", SITES.len(), 3),
        ("some", "map => world", 5, 1),
        ("second", "map => world, skip_first => true", 6, 1),
        ("near", "map => auto", SITES.len(), 1),
    ];
    for (number, (name, keys, sites, servers)) in resources.into_iter().enumerate() {
        let site = |site: usize| {
            let hosts = |net: String| (1..=servers).map(|host| format!("{net}{host} ")).collect::<String>();
            let [v4, v6] =
                [format!("198.18.{}.", 10 * number + site), format!("2001:db8:{number}:{site}::")].map(hosts);
            format!("{} => {{ addrs_v4 => [{v4}], addrs_v6 => [{v6}] }}\n", SITES[site].0)
        };
        let dcmap: String = (0..sites).map(site).collect();
        folder.write(&format!("gdnsd/resources/{name}"), format!("{name} => {{ {keys}, dcmap => {{ {dcmap} }} }}"));
    }
    let records = resources.map(|(name, ..)| format!("{name} 300/10 DYNA geoip!{name}\n")).concat();
    folder.write(
        "gdnsd/zones/example.org",
        format!("{ZONE}{records}sorry 1H DYNC metafo!sorry\nwww-ams DYNA geoip!www/ams\n"),
    );
}

/// Three to seven sites, so that every resource has one of them.
fn list(random: &mut Rng) -> String {
    let mut names = SITES.map(|(name, ..)| name);
    random.shuffle(&mut names);
    format!("[{}]", names[..random.usize(3..=names.len())].join(", "))
}

/// Most countries, a few of them under the wrong continent, and some regions. Some levels have no default.
fn places(random: &mut Rng) -> String {
    let mut continents = BTreeMap::<_, String>::new();
    for line in include_str!("../../../geo-data/places.tsv").lines().filter(|line| !line.starts_with('#')) {
        let [country, continent, _, _] = line.trim_end().split('\t').collect::<Vec<_>>()[..] else { continue };
        let regions =
            format!("CA => {}, DE => {}, ON => {}, BY => {}", list(random), list(random), list(random), list(random));
        let (continent, value) = match country {
            "US" | "DE" => (continent, format!("{{ {regions} }}")),
            "CA" => (continent, format!("{{ default => {}, {regions} }}", list(random))),
            "GB" => (
                continent,
                format!(
                    "{{ ENG => {{ default => [mrs, iad, dfw], LND => [sfo, iad, dfw] }}, KEN => [gru, iad, dfw], EDH => {} }}",
                    list(random)
                ),
            ),
            "JP" | "BR" => ("EU", list(random)),
            _ if random.u8(..5) == 0 => continue,
            _ => (continent, list(random)),
        };
        *continents.entry(continent).or_default() += &format!("{country} => {value}\n");
    }
    let continent = |(code, countries): (&str, String)| {
        let default = if code == "NA" { String::new() } else { format!("default => {}", list(random)) };
        format!("{code} => {{ {default}\n{countries} }}\n")
    };
    continents.into_iter().map(continent).collect::<String>() + "default => [dfw, iad, ams]"
}
