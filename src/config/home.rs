//! Gives a service home clusters.
//!
//! Its cold serials are demand that may sit only at home, which is just what a class with `clusters` is. So each class
//! and set of homes gets a *home class*. That has units and seats of its own; in all else it counts as its parent.

use super::ids::{ClassId, ClusterId, ServiceId};
use super::model::{Class, Config, MAX_CLASSES, Service};

/// Between the parent's name and the homes' in the name of a home class. No written name holds it.
const AT: char = '@';

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Home {
    /// The home class, whose `clusters` are the homes.
    pub class: ClassId,
    /// The answers a second, for one serial near one cluster, at which that cluster is opened for it.
    pub open_at: f64,
}

#[derive(Debug, thiserror::Error)]
pub enum UnfitHome {
    #[error("cluster \"{0}\" does not carry class \"{1}\"")]
    NotCarried(String, String),
    #[error("a service with refer or choice = 2 brings no demand, so it can have no home")]
    NoDemand,
    #[error("cluster \"{0}\" is a host name, and a home needs servers")]
    Host(String),
    #[error("more than the limit of {MAX_CLASSES} classes, where each different home of a class counts as one")]
    TooMany,
}

impl Config {
    /// Only for a config that no map has been made from.
    pub fn set_home(&mut self, service: ServiceId, mut homes: Vec<ClusterId>, open_at: f64) -> Result<(), UnfitHome> {
        homes.sort_unstable();
        homes.dedup();
        let Service { class: id, is_second_choice, ref refer, .. } = self.services[service.index()];
        if is_second_choice || refer.is_some() {
            return Err(UnfitHome::NoDemand);
        }
        let (parent, name_of) = (&self.classes[id.index()], |it: &ClusterId| self.clusters[it.index()].name.clone());
        if let Some(stranger) = homes.iter().find(|home| !parent.clusters.contains(home)) {
            return Err(UnfitHome::NotCarried(name_of(stranger), parent.name.clone()));
        }
        if let Some(host) = homes.iter().find(|&&home| self.host(home).is_some()) {
            return Err(UnfitHome::Host(name_of(host)));
        }
        let name = format!("{}{AT}{}", parent.name, homes.iter().map(name_of).collect::<Vec<_>>().join("+"));
        let index = self.classes.iter().position(|class| class.name == name).unwrap_or(self.classes.len());
        if index >= MAX_CLASSES {
            return Err(UnfitHome::TooMany);
        }
        let class = ClassId::from_index(index);
        if index == self.classes.len() {
            self.classes.push(Class { name, clusters: homes, parent: Some(id), ..parent.clone() });
            self.rules.iter_mut().filter(|rule| rule.classes.contains(&id)).for_each(|rule| rule.classes.push(class));
        }
        self.services[service.index()].home = Some(Home { class, open_at });
        Ok(())
    }

    /// Without the home classes, which come last.
    pub fn declared_classes(&self) -> &[Class] {
        &self.classes[..self.classes.partition_point(|class| class.parent.is_none())]
    }

    /// The class whose limits, reports and drains cover this one.
    pub fn declared_class(&self, class: ClassId) -> ClassId {
        self.classes[class.index()].parent.unwrap_or(class)
    }

    /// For demand that was seen under another config. That of a home class which this one lacks is its parent's.
    pub fn class_of_demand(&self, name: &str) -> Option<ClassId> {
        let find = |name: &str| self.classes.iter().position(|class| class.name == name);
        find(name).or_else(|| find(name.split_once(AT)?.0)).map(ClassId::from_index)
    }

    /// Empty for a service without `home`.
    pub fn homes(&self, service: ServiceId) -> &[ClusterId] {
        self.services[service.index()].home.map_or(&[], |home| &self.classes[home.class.index()].clusters)
    }
}
