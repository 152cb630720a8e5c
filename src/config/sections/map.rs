//! `[map]` and `[[rule]]`.

use std::time::Duration;

use super::unique::{Seen, unique};
use crate::config::ids::{ClassId, ClusterId};
use crate::config::model::{MapFiles, Match, Rule, Selector};
use crate::config::read::{File, Flag, Integer, List, Located, Names, Table, Text, Time};
use crate::config::suggest::suggestion;

/// A geofeed from each of many thousand providers.
const MAX_FILES: usize = 10_000;
/// All prefixes of the largest provider fit one list, and so does every cluster or class.
pub const MAX_LIST: usize = 100_000;

/// Outlasts a restart of the agents or a pause between a network's clients, but few changes of route.
const LATENCY_EXPIRY: Duration = Duration::from_hours(1);
const LATENCY_EXPIRIES: Time = Time(Duration::from_secs(1)..=Duration::from_hours(7 * 24));

/// As many as the map keeps of each ranking.
pub const MAX_EXACT_CHOICES: usize = 12;

pub const CONTINENTS: [&str; 7] = ["AF", "AN", "AS", "EU", "NA", "OC", "SA"];

pub fn files(table: &mut Table) -> MapFiles {
    let files = || List(File, 0..=MAX_FILES);
    MapFiles {
        geo: table.optional("geo", File),
        asn: table.optional("asn", File),
        geofeeds: table.optional("geofeeds", files()).unwrap_or_default(),
        networks: table.optional("networks", files()).unwrap_or_default(),
        latency: table.optional("latency", files()).unwrap_or_default(),
        latency_expiry: table.optional("latency_expiry", LATENCY_EXPIRIES).unwrap_or(LATENCY_EXPIRY),
        exact_choices: table.optional("exact_choices", Integer(1..=MAX_EXACT_CHOICES)).unwrap_or(1),
        watch: table.optional("watch", Flag).unwrap_or(true),
    }
}

/// `seen` holds what earlier rules match: of two equally specific rules, neither could win.
pub fn rule<'a>(
    table: &mut Table<'a>,
    clusters: &Names<ClusterId>,
    all_classes: &Names<ClassId>,
    seen: &mut Seen<'a, (Selector, ClassId)>,
) -> Option<Rule> {
    let matches = table.required("match", List(Located(Text(parse_selector)), 1..=MAX_LIST));
    let prefer = table.required("prefer", List(Located(clusters), 0..=MAX_LIST)).map(|list| unique("cluster", list));
    let only = table.optional("only", Flag).unwrap_or(false);
    let classes = table.optional("classes", List(Located(all_classes), 1..=MAX_LIST)).map(|list| unique("class", list));
    let mut classes = if table.item("classes").is_some() { classes? } else { all_classes.ids() };
    classes.sort_unstable();
    let matches = matches?
        .into_iter()
        .filter(|(selector, item)| classes.iter().all(|&class| seen.insert((selector.clone(), class), *item)))
        .map(|(selector, item)| Match { selector, span: item.span() })
        .collect();
    Some(Rule { matches, prefer: prefer?, only, classes })
}

pub fn parse_selector(text: &str) -> Result<Selector, String> {
    let text = text.trim();
    let (kind, value) = text.split_once(':').unwrap_or((text, ""));
    let value = value.trim();
    match kind.trim().to_ascii_lowercase().as_str() {
        "default" if value.is_empty() => Ok(Selector::Default),
        "asn" => {
            let number = value.strip_prefix("AS").or_else(|| value.strip_prefix("as")).unwrap_or(value);
            let number = number.parse().ok().filter(|&number| number != 0);
            number.map(Selector::Asn).ok_or_else(|| r#"expected an AS number, such as "asn:3320""#.into())
        }
        "region" => value
            .split_once('-')
            .filter(|(_, region)| !region.is_empty() && !region.contains(char::is_control))
            .and_then(|(country, region)| Some(Selector::Region { country: code(country)?, region: region.into() }))
            .ok_or_else(|| {
                r#"expected a country and a region, such as "region:US-CA" or "region:US-California""#.into()
            }),
        "country" => code(value)
            .map(Selector::Country)
            .ok_or_else(|| r#"expected a two-letter ISO 3166 code, such as "country:DE""#.into()),
        "continent" => code(value)
            .filter(|code| CONTINENTS.iter().any(|continent| continent.as_bytes() == code))
            .map(Selector::Continent)
            .ok_or_else(|| format!("a continent is one of {}", CONTINENTS.join(", "))),
        _ => text.parse().map(Selector::Prefix).map_err(|error| {
            if text.contains('/') || !text.starts_with(char::is_alphabetic) {
                return error.to_string();
            }
            suggestion(kind, &["asn:", "region:", "country:", "continent:", "default", "a prefix"])
        }),
    }
}

fn code(text: &str) -> Option<[u8; 2]> {
    let letters: [u8; 2] = text.as_bytes().try_into().ok()?;
    letters.iter().all(u8::is_ascii_alphabetic).then(|| letters.map(|letter| letter.to_ascii_uppercase()))
}
