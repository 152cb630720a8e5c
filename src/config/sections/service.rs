//! `[service.NAME]`.

use std::collections::HashMap;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use hickory_proto::rr::Name;
use serde_json::{Value, json};

use super::class::DEFAULT_CLASS;
use super::cluster::Inventory;
use super::domain::{has_room_for, parse_pattern};
use super::host;
use super::https::https;
use super::machine::parse_address;
use super::map::MAX_LIST;
use super::redirect::redirecting;
use super::refer::{self, refer};
use super::unique::unique;
use crate::config::ids::{ClassId, Serial};
use crate::config::model::{Class, MAX_ANSWERS, Pattern, Service, SteeredName, WhenDown};
use crate::config::read::{Flag, Form, Integer, Item, List, Located, Names, Table, Text, Time};
use crate::config::suggest::nearest;

/// Resolvers cut longer TTLs down to about a day anyway.
pub const MAX_TTL: u32 = 86_400;
/// A serial for each of a million customers.
const MAX_SERIALS: u32 = 1 << 20;

/// `classes` is `None` if some could not be read.
pub fn service<'a>(
    name: &str,
    table: &mut Table<'a>,
    class_names: &Names<ClassId>,
    classes: Option<&[Class]>,
    inventory: &Inventory,
    claims: &mut Claims<'a>,
) -> Option<Service> {
    let names = table.required("names", List(Located(Text(parse_pattern)), 1..=MAX_LIST));
    let serials = table.optional("serials", Serials).unwrap_or(Serial(1)..=Serial(2048));
    let class = table.optional("class", class_names);
    let is_second_choice = table.optional("choice", Integer(1..=2)) == Some(2);
    let redirect = redirecting(table);
    let (has_refer, has_https) = (table.may_have("refer"), table.may_have("https"));
    let refer = table.section("refer", |table| if has_refer { refer(table) } else { None }).flatten();
    let https = table.section("https", https).filter(|_| has_https);
    let ttl = table.optional("ttl", Ttl).unwrap_or(if has_refer { refer::TTL } else { 20 });
    let answers = table.optional("answers", Answers).unwrap_or(Answers::DEFAULT);
    let sticky = table.optional("sticky", Flag).unwrap_or(true);
    let when_down = table.optional("when_down", WhenDownForm).unwrap_or(WhenDown::Serve);

    let mut steered = Vec::new();
    for (pattern, item) in names? {
        if !has_room_for(&pattern, *serials.end()) {
            let help = "a label has at most 63 characters, and a name 253";
            item.error(format!("name is too long with serial {}", serials.end().0), help);
        }
        claims.insert(&pattern, (serials.clone(), class.or(class_names.get(DEFAULT_CLASS)), item));
        steered.push(SteeredName { pattern, span: item.span() });
    }
    let class = if table.item("class").is_some() { class? } else { class_names.get(DEFAULT_CLASS)? };
    if let Some(Class { name, pool, clusters, .. }) = classes.map(|classes| &classes[class.index()])
        && clusters.is_empty()
    {
        let help = format!("add a [cluster.NAME] with a server in pool \"{pool}\", or name the class in its classes");
        table.error("class", format!("no cluster can carry class \"{name}\""), help);
    }
    let carries =
        |cluster| classes.is_some_and(|classes| classes[class.index()].clusters.binary_search(cluster).is_ok());
    let hosts: Vec<_> = inventory.hosts.iter().filter(|it| carries(&it.0)).map(|it| Arc::clone(&it.1)).collect();
    host::refuse_unfit(table, &steered, *serials.end(), &hosts);
    Some(Service {
        name: name.to_owned(),
        names: steered,
        serials,
        class,
        hosts,
        is_second_choice,
        redirect,
        home: None,
        ttl,
        answers,
        sticky,
        when_down,
        refer,
        https,
    })
}

/// The names that services have taken. Two services may share a pattern if they share no serial, or if one takes
/// a part of the other's range for another class.
#[derive(Default)]
pub struct Claims<'a> {
    names: HashMap<Name, Item<'a>>,
    patterns: HashMap<(String, String, Name), Vec<Claim<'a>>>,
}

type Claim<'a> = (RangeInclusive<Serial>, Option<ClassId>, Item<'a>);

impl<'a> Claims<'a> {
    fn insert(&mut self, pattern: &Pattern, (serials, class, item): Claim<'a>) {
        let other = match pattern.clone() {
            Pattern::Name(name) => self.names.insert(name, item),
            Pattern::Serial { before, after, parent } => {
                let claims = self.patterns.entry((before, after, parent)).or_default();
                let shared = claims.iter().find(|(other, other_class, _)| {
                    let is_carved = *other_class != class && (is_part(other, &serials) || is_part(&serials, other));
                    other.start() <= serials.end() && serials.start() <= other.end() && !is_carved
                });
                let other = shared.map(|&(_, _, other)| other);
                claims.push((serials, class, item));
                other
            }
        };
        if let Some(other) = other {
            item.repeats("steered name", other);
        }
    }
}

fn is_part(part: &RangeInclusive<Serial>, whole: &RangeInclusive<Serial>) -> bool {
    part != whole && whole.contains(part.start()) && whole.contains(part.end())
}

/// `[first, last]`.
struct Serials;

impl Serials {
    const PAIR: List<Integer<u32>> = List(Integer(0..=u32::MAX), 2..=2);
}

impl Form<'_> for Serials {
    type Value = RangeInclusive<Serial>;

    fn read(&self, item: Item) -> Option<Self::Value> {
        match Self::PAIR.read(item)?[..] {
            [first, last] if first <= last && last - first < MAX_SERIALS => Some(Serial(first)..=Serial(last)),
            _ => item.invalid(format!("expected [first, last] in rising order, with at most {MAX_SERIALS} serials")),
        }
    }

    fn schema(&self) -> Value {
        Self::PAIR.schema()
    }
}

/// A duration, or a number of seconds as in a zone file.
struct Ttl;

impl Ttl {
    const SECONDS: Integer<u32> = Integer(0..=MAX_TTL);
    const TIME: Time = Time(Duration::ZERO..=Duration::from_secs(MAX_TTL as u64));
}

impl Form<'_> for Ttl {
    type Value = u32;

    fn read(&self, item: Item) -> Option<u32> {
        if item.value().is_integer() {
            return Self::SECONDS.read(item);
        }
        let time = Self::TIME.read(item)?;
        if time.subsec_nanos() == 0 { Some(time.as_secs() as u32) } else { item.invalid("a TTL is whole seconds") }
    }

    fn schema(&self) -> Value {
        json!({"anyOf": [Self::SECONDS.schema(), Self::TIME.schema()]})
    }
}

/// `{ min = 2, max = 8 }`, or one number for both.
struct Answers;

impl Answers {
    /// With two, a client has another to try; eight spread a popular serial without filling every cache.
    const DEFAULT: RangeInclusive<u8> = 2..=8;
    const COUNT: Integer<u8> = Integer(1..=MAX_ANSWERS as u8);

    fn bounds(table: &mut Table) -> Option<(Option<u8>, Option<u8>)> {
        Some((table.optional("min", Self::COUNT), table.optional("max", Self::COUNT)))
    }
}

impl Form<'_> for Answers {
    type Value = RangeInclusive<u8>;

    fn read(&self, item: Item) -> Option<Self::Value> {
        if !item.value().is_table() {
            return Self::COUNT.read(item).map(|count| count..=count);
        }
        let (min, max) = Table::of(item, Self::bounds)?;
        // A bound that is left out gives way to the one that is written.
        let min = min.unwrap_or(max.unwrap_or(u8::MAX).min(*Self::DEFAULT.start()));
        let max = max.unwrap_or(min.max(*Self::DEFAULT.end()));
        if min <= max { Some(min..=max) } else { item.invalid("min is above max") }
    }

    fn schema(&self) -> Value {
        json!({"anyOf": [Self::COUNT.schema(), Table::schema(Self::bounds)]})
    }
}

/// `"serve"`, `"servfail"` or a list of addresses.
struct WhenDownForm;

impl WhenDownForm {
    const ADDRESSES: List<Located<Text<IpAddr>>> = List(Located(Text(parse_address)), 1..=2 * MAX_ANSWERS);
}

impl Form<'_> for WhenDownForm {
    type Value = WhenDown;

    fn read(&self, item: Item) -> Option<WhenDown> {
        match item.value().as_str() {
            Some("serve") => return Some(WhenDown::Serve),
            Some("servfail") => return Some(WhenDown::ServFail),
            Some(other) if parse_address(other).is_err() => {
                return item.invalid(match nearest(other, ["serve", "servfail"]) {
                    Some(word) => format!("did you mean \"{word}\"?"),
                    None => r#"expected "serve", "servfail" or a list of addresses"#.to_owned(),
                });
            }
            _ => {}
        }
        let addresses = unique("address", Self::ADDRESSES.read(item)?);
        let ipv4 = addresses.iter().filter(|address| address.is_ipv4()).count();
        if ipv4.max(addresses.len() - ipv4) > MAX_ANSWERS {
            return item.invalid(format!("an answer holds at most {MAX_ANSWERS} addresses of one family"));
        }
        Some(WhenDown::Addresses(addresses))
    }

    fn schema(&self) -> Value {
        json!({"anyOf": [{"enum": ["serve", "servfail"]}, Self::ADDRESSES.schema()]})
    }
}
