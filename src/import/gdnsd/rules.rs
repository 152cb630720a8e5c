//! Writes the orders of all classes as few rules.

use std::cmp::Reverse;

use foldhash::HashMap;

use super::geo_map::{GeoMap, Section};
use super::layout::Layout;
use super::resource::Order;
use crate::config::MAX_LIST;
use crate::import::draft::Draft;

/// Rules that some classes share. usher passes over a cluster that lacks a class, as gdnsd does over an undefined
/// datacenter, so a class with only some of the sites needs no rules of its own.
struct RuleSet<'a> {
    map: Option<&'a GeoMap<'a>>,
    orders: Vec<Order<&'a str>>,
    classes: Vec<&'a str>,
}

pub fn write(layout: &Layout, draft: &mut Draft) {
    let mut classes: Vec<_> = layout.classes.iter().zip(&layout.class_names).collect();
    classes.sort_by_key(|(class, _)| Reverse(class.resource.sites.len()));
    let mut sets: Vec<RuleSet> = Vec::new();
    for (class, name) in classes {
        let clusters: Vec<_> = class.resource.sites.iter().map(|it| &*layout.clusters[&*it.cluster].name).collect();
        let named = |order: &Order<usize>| Order {
            first: order.first.iter().map(|&site| clusters[site]).collect(),
            is_open: order.is_open,
        };
        let (map, orders): (_, Vec<_>) = (class.resource.map.as_deref(), class.orders.iter().map(named).collect());
        if clusters.len() == 1 && orders.iter().all(|order| order.is_open || !order.first.is_empty()) {
            continue;
        }
        let narrows = |(wide, own): (&Order<&str>, &Order<&str>)| {
            wide.is_open == own.is_open && wide.first.iter().filter(|it| clusters.contains(it)).eq(&own.first)
        };
        let fits = |set: &&mut RuleSet| {
            set.map.map(|map| map.name) == map.map(|map| map.name) && set.orders.iter().zip(&orders).all(narrows)
        };
        match sets.iter_mut().find(fits) {
            Some(set) => set.classes.push(name),
            None => sets.push(RuleSet { map, orders, classes: vec![name] }),
        }
    }
    for set in &sets {
        set.write(set.classes.len() < layout.classes.len(), draft);
    }
}

impl RuleSet<'_> {
    fn write(&self, names_classes: bool, draft: &mut Draft) {
        let Some(map) = self.map else {
            draft.heading(&format!("The order of failover for {}", self.classes.join(", ")));
            return self.write_rule(&["default"], &self.orders[0], names_classes, draft);
        };
        for section in [Section::Places, Section::Nets, Section::Dormant] {
            let (mut rules, mut positions) = (Vec::new(), HashMap::default());
            for (mapping, order) in map.mappings.iter().zip(&self.orders).filter(|(it, _)| it.section == section) {
                let position = *positions.entry(order).or_insert_with(|| {
                    rules.push((order, Vec::new()));
                    rules.len() - 1
                });
                rules[position].1.push(mapping.selector.as_str());
            }
            let write = |draft: &mut Draft| {
                for (order, selectors) in &rules {
                    selectors.chunks(MAX_LIST).for_each(|it| self.write_rule(it, order, names_classes, draft));
                }
            };
            let name = map.name;
            match section {
                _ if rules.is_empty() => continue,
                Section::Places => {
                    draft.heading(&format!("The map {name}. The most specific match wins, wherever it stands."))
                }
                Section::Nets => draft.heading(&format!("The nets of {name}")),
                Section::Dormant => {
                    draft.heading(&format!(
                        "The regions of {name}. gdnsd found no region codes in the database, and never"
                    ));
                    draft.comment(
                        "used these. usher knows regions by name too, so they work if you take the marks away.",
                    );
                    let mut dormant = Draft::default();
                    write(&mut dormant);
                    draft.commented_out(&dormant);
                    continue;
                }
            }
            write(draft);
        }
    }

    fn write_rule(&self, selectors: &[&str], order: &Order<&str>, names_classes: bool, draft: &mut Draft) {
        draft.table("[[rule]]");
        draft.set_texts("match", selectors);
        if order.is_open && order.first.is_empty() {
            draft.set("prefer", "[]    # the nearest first");
        } else {
            draft.set_texts("prefer", &order.first);
        }
        if !order.is_open {
            draft.set("only", true);
        }
        if names_classes {
            draft.set_texts("classes", &self.classes);
        }
    }
}
