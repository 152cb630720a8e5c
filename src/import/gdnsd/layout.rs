//! Names the classes, clusters and servers, and writes them with their checks and services.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::checks::{Check, Monitoring};
use super::classes::Class;
use super::groups::Group;
use super::resource::Site;
use crate::config::{DEFAULT_CLASS, Location, MAX_LIST};
use crate::import::draft::{Draft, quoted};
use crate::import::names::Namer;
use crate::import::notes::Notes;

pub struct Layout<'a> {
    pub classes: &'a [Class<'a>],
    /// In the order of `classes`. A lone class is the default one, which a config need not mention.
    pub class_names: Vec<String>,
    /// By the name that their sites have.
    pub clusters: BTreeMap<&'a str, Cluster<'a>>,
}

pub struct Cluster<'a> {
    pub name: String,
    pub pools: Vec<Pool<'a>>,
    location: Option<Location>,
    namer: Namer,
}

pub struct Pool<'a> {
    /// A position in [`Layout::classes`].
    pub class: usize,
    pub site: &'a Site,
    pub servers: Vec<Server<'a>>,
}

pub struct Server<'a> {
    pub name: String,
    /// One, or one of each family.
    pub addresses: Vec<IpAddr>,
    weight: u32,
    monitoring: &'a Monitoring,
}

impl<'a> Layout<'a> {
    pub fn new(classes: &'a [Class<'a>], notes: &mut Notes) -> Self {
        let mut namer = Namer::default();
        let class_names = match classes {
            [_] => vec![DEFAULT_CLASS.to_owned()],
            _ => classes.iter().map(|class| namer.name(&class.resource.name)).collect(),
        };
        let (mut clusters, mut namer) = (BTreeMap::new(), Namer::default());
        for (index, Class { resource, .. }) in classes.iter().enumerate() {
            for site in &resource.sites {
                let cluster = clusters.entry(site.cluster.as_str()).or_insert_with(|| {
                    let name = namer.name(&site.cluster);
                    if name != site.cluster {
                        notes.at(&resource.span, format!("the site \"{}\" is named {name}", site.cluster));
                    }
                    Cluster { name, pools: Vec::new(), location: None, namer: Namer::default() }
                });
                cluster.location = cluster.location.or(site.location);
                let servers = servers(&site.group, &resource.name, classes.len() == 1, &mut cluster.namer);
                cluster.pools.push(Pool { class: index, site, servers });
            }
        }
        for cluster in clusters.values() {
            for pool in cluster.pools.iter().filter(|pool| pool.site.location != cluster.location) {
                let Class { resource, orders, .. } = &classes[pool.class];
                if orders.iter().any(|order| order.is_open) {
                    notes.at(&resource.span, format!("{} has the location that another map gives it", cluster.name));
                }
            }
        }
        Self { classes, class_names, clusters }
    }

    pub fn write(&self, draft: &mut Draft) {
        let servers = self.clusters.values().flat_map(|cluster| &cluster.pools).flat_map(|pool| &pool.servers);
        let checks: BTreeMap<_, &Check> = servers.filter_map(Server::check).map(|it| (&it.name, it)).collect();
        checks.values().for_each(|check| check.write(draft));
        if !self.clusters.is_empty() {
            draft.heading(
                "Sites. Give each a `capacity`, and what a full one cannot carry moves to its clients' next choice.",
            );
        }
        self.clusters.values().for_each(|cluster| self.write_cluster(cluster, draft));

        let mut namer = Namer::default();
        for (class, class_name) in self.classes.iter().zip(&self.class_names) {
            draft.heading(&format!("The resource {}, from {}", class.resource.name, class.resource.span));
            if class_name != DEFAULT_CLASS {
                draft.named_table("class", class_name);
                draft.set_text("pool", class_name);
            }
            for (ttl, names) in
                class.names.iter().flat_map(|(ttl, names)| names.chunks(MAX_LIST).map(move |it| (ttl, it)))
            {
                let suffix = if class.names.len() > 1 { format!("-{ttl}") } else { String::new() };
                draft.named_table("service", &namer.name(&format!("{}{suffix}", class.resource.name)));
                draft.set_texts("names", names);
                if class_name != DEFAULT_CLASS {
                    draft.set_text("class", class_name);
                }
                draft.set_text("ttl", &format!("{ttl}s"));
                draft.set("answers", class.answers());
                if class.draws() {
                    draft.set("sticky", false);
                }
            }
        }
    }

    fn write_cluster(&self, cluster: &Cluster, draft: &mut Draft) {
        draft.named_table("cluster", &cluster.name);
        if let Some(Location { latitude, longitude }) = cluster.location {
            draft.set("location", format!("[{latitude:?}, {longitude:?}]"));
        }
        let servers: Vec<_> = (cluster.pools.iter())
            .flat_map(|pool| pool.servers.iter().map(|server| (server, &self.class_names[pool.class])))
            .collect();
        let shared = servers[0].0.check().filter(|&check| servers.iter().all(|(it, _)| it.check() == Some(check)));
        shared.inspect(|check| draft.set_text("check", &check.name));
        let table = |&(server, pool): &(&Server, &String)| {
            let mut keys = vec![format!("name = {}", quoted(&server.name))];
            keys.extend((pool != DEFAULT_CLASS).then(|| format!("pool = {}", quoted(pool))));
            keys.extend(
                server.addresses.iter().map(|it| format!("ipv{} = \"{it}\"", if it.is_ipv4() { 4 } else { 6 })),
            );
            keys.extend((server.weight != 1).then(|| format!("weight = {}", server.weight)));
            keys.extend(server.check().filter(|_| shared.is_none()).map(|it| format!("check = {}", quoted(&it.name))));
            format!("{{ {} }}", keys.join(", "))
        };
        draft.set_list("servers", &Vec::from_iter(servers.iter().map(table)));
    }
}

impl Server<'_> {
    fn check(&self) -> Option<&Check> {
        self.monitoring.check.as_deref()
    }
}

/// A label is a name only while `is_alone`, since names must differ among all pools of a cluster.
fn servers<'a>(group: &'a Group, resource: &str, is_alone: bool, namer: &mut Namer) -> Vec<Server<'a>> {
    if let [first, second] = &group.parts[..]
        && let ([one], [other]) = (&first.members[..], &second.members[..])
        && first.monitoring.check == second.monitoring.check
        && !group.has_separate_families
    {
        let addresses = vec![one.address, other.address];
        return vec![Server { name: namer.name(resource), addresses, weight: 1, monitoring: &first.monitoring }];
    }
    let members: Vec<_> = group.parts.iter().flat_map(|part| part.members.iter().map(move |it| (part, it))).collect();
    let servers = members.iter().enumerate().map(|(index, (part, member))| {
        let wish = match &member.label {
            Some(label) if is_alone => label.clone(),
            Some(label) => format!("{resource}-{label}"),
            None if members.len() == 1 => resource.to_owned(),
            None => format!("{resource}-{}", index + 1),
        };
        let addresses = vec![member.address];
        Server { name: namer.name(&wish), addresses, weight: member.weight, monitoring: &part.monitoring }
    });
    servers.collect()
}
