//! Puts the clusters of a class in order for one network.

use super::nearest::{ClusterTree, Site};
use super::score::{self, Basis, Measured, Score};
use super::sphere::Point;
use crate::config::{ClassId, ClusterId, Config, Location, Rule};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Choice {
    pub cluster: ClusterId,
    /// The expected round trip, with loss and cost, also where a rule set the order.
    pub score: Score,
    pub basis: Basis,
}

/// All that a ranking depends on.
pub struct Unit<'a> {
    pub class: ClassId,
    pub location: Option<Location>,
    pub rule: Option<&'a Rule>,
    pub measurements: &'a Measured,
}

#[derive(Debug)]
pub struct Ranker {
    points: Vec<Option<Point>>,
    /// Each cluster's turn among equal scores.
    turns: Vec<u16>,
    costs: Vec<Score>,
    /// By class.
    loss_penalties: Vec<Score>,
    groups: Vec<Group>,
    group_of_class: Vec<usize>,
}

/// The clusters of the classes that have the same ones.
#[derive(Debug)]
struct Group {
    /// In rising order.
    clusters: Vec<ClusterId>,
    /// By cost and then turn, which is their order where distance tells nothing.
    in_turn: Vec<ClusterId>,
    unlocated_in_turn: Vec<ClusterId>,
    located: ClusterTree,
}

impl Ranker {
    pub fn new(config: &Config) -> Self {
        let points: Vec<_> = config.clusters.iter().map(|cluster| cluster.location.map(Point::new)).collect();
        let capacity = |index: usize| config.clusters[index].capacity.unwrap_or(f64::INFINITY);
        let mut largest_first: Vec<usize> = (0..points.len()).collect();
        largest_first.sort_by(|&a, &b| capacity(b).total_cmp(&capacity(a)));
        let mut turns = vec![0; points.len()];
        for (turn, index) in largest_first.into_iter().enumerate() {
            turns[index] = turn as u16;
        }

        let costs = config.clusters.iter().map(|cluster| Score::from_duration(cluster.cost)).collect();
        let loss_penalties = config.classes.iter().map(|class| Score::from_duration(class.loss_penalty)).collect();
        let mut ranker = Self { points, turns, costs, loss_penalties, groups: Vec::new(), group_of_class: Vec::new() };
        for class in &config.classes {
            let known = ranker.groups.iter().position(|group| group.clusters == class.clusters);
            ranker.group_of_class.push(known.unwrap_or(ranker.groups.len()));
            if known.is_none() {
                ranker.groups.push(ranker.group(&class.clusters));
            }
        }
        ranker
    }

    pub fn rank_alike(&self, a: ClassId, b: ClassId, is_measured: bool) -> bool {
        self.group_of_class[a.index()] == self.group_of_class[b.index()]
            && (!is_measured || self.loss_penalties[a.index()] == self.loss_penalties[b.index()])
    }

    pub fn cost(&self, cluster: ClusterId) -> Score {
        self.costs[cluster.index()]
    }

    /// The round trip that the distance suggests.
    pub fn estimate(&self, point: Option<Point>, cluster: ClusterId) -> Option<Score> {
        self.kilometres(point, cluster).map(Score::from_kilometres)
    }

    pub fn kilometres(&self, point: Option<Point>, cluster: ClusterId) -> Option<f64> {
        Some(point?.kilometres_to(self.points[cluster.index()]?))
    }

    /// Each list of `count` clusters that are the nearest of some class, cost included. The lists are in rising order.
    pub fn nearest(&self, point: Point, count: usize) -> Vec<ClusterId> {
        // Ties do not go by turn: a change of capacity must not change the keys of networks.
        let of_group = |group: &Group| Vec::from_iter(group.located.best(point, count, |cluster| cluster.0));
        let mut nearest: Vec<_> = self.groups.iter().map(of_group).collect();
        nearest.sort_unstable();
        nearest.dedup();
        nearest.concat()
    }

    /// The distance to the farthest of the `count` best clusters, in the class where that is shortest.
    pub fn kilometres_to_best(&self, point: Point, count: usize) -> Option<f64> {
        let of_group = |group: &Group| {
            let best = group.located.best(point, count, |cluster| cluster.0);
            let distances: Vec<_> = best.filter_map(|it| Some(point.kilometres_to(self.points[it.index()]?))).collect();
            (distances.len() == count).then(|| distances.into_iter().fold(0.0, f64::max))
        };
        self.groups.iter().filter_map(of_group).reduce(f64::min)
    }

    /// The plain way: it scores every cluster that the unit may use.
    pub fn all(&self, unit: &Unit) -> Vec<Choice> {
        self.rank(unit, unit.location.map(Point::new), &self.group_of(unit).clusters)
    }

    /// The first `count` of [`Self::all`], found without looking at every cluster.
    pub fn best(&self, unit: &Unit, count: usize) -> Vec<Choice> {
        let (group, point) = (self.group_of(unit), unit.location.map(Point::new));
        let mut candidates = Vec::new();
        if !unit.rule.is_some_and(|rule| rule.only) {
            // A measured cluster may fall behind those that are farther away.
            let wanted = count.min(group.clusters.len()) + unit.measurements.len();
            let in_turn = if point.is_some() { &group.unlocated_in_turn } else { &group.in_turn };
            if let Some(point) = point {
                candidates.extend(group.located.best(point, wanted, |cluster| self.turns[cluster.index()]));
            }
            candidates.extend(in_turn.iter().take(wanted));
            if !unit.measurements.is_empty() {
                candidates.retain(|&cluster| score::find(unit.measurements, cluster).is_none());
                candidates.extend(unit.measurements.iter().map(|it| it.0).filter(|&cluster| group.has(cluster)));
            }
        }
        let mut choices = self.rank(unit, point, &candidates);
        choices.truncate(count);
        choices
    }

    /// The rule's clusters, then the rest of `candidates` by score.
    fn rank(&self, unit: &Unit, point: Option<Point>, candidates: &[ClusterId]) -> Vec<Choice> {
        let estimate = |cluster: ClusterId| self.estimate(point, cluster);
        let penalty = self.loss_penalties[unit.class.index()];
        let correction =
            score::correction(unit.measurements.iter().map(|&(cluster, measured)| (measured, estimate(cluster))));
        let choice = |cluster: ClusterId| {
            let (score, basis) = match (score::find(unit.measurements, cluster), estimate(cluster)) {
                (Some(measured), _) => (measured.score(penalty), Basis::Measured),
                (None, Some(estimate)) => (correction.added_to(estimate).score(penalty), Basis::Distance),
                (None, None) => (Score::UNKNOWN, Basis::Unknown),
            };
            Choice { cluster, score: score.plus(self.cost(cluster)), basis }
        };

        let preferred = unit.rule.map_or(&[][..], |rule| &rule.prefer);
        let mut choices: Vec<_> = (preferred.iter())
            .filter(|&&cluster| self.group_of(unit).has(cluster))
            .map(|&cluster| Choice { basis: Basis::Rule, ..choice(cluster) })
            .collect();
        if !unit.rule.is_some_and(|rule| rule.only) {
            let ruled = choices.len();
            choices.reserve_exact(candidates.len());
            choices.extend(candidates.iter().copied().filter(|cluster| !preferred.contains(cluster)).map(choice));
            choices[ruled..].sort_unstable_by_key(|choice| (choice.score, self.turns[choice.cluster.index()]));
        }
        choices
    }

    fn group_of(&self, unit: &Unit) -> &Group {
        &self.groups[self.group_of_class[unit.class.index()]]
    }

    fn group(&self, clusters: &[ClusterId]) -> Group {
        let mut in_turn = clusters.to_vec();
        in_turn.sort_unstable_by_key(|&cluster| (self.cost(cluster), self.turns[cluster.index()]));
        let point = |cluster: ClusterId| self.points[cluster.index()];
        let site = |&cluster: &ClusterId| Some(Site { cluster, point: point(cluster)?, cost: self.cost(cluster) });
        Group {
            clusters: clusters.to_vec(),
            located: ClusterTree::new(&mut Vec::from_iter(clusters.iter().filter_map(site))),
            unlocated_in_turn: in_turn.iter().copied().filter(|&cluster| point(cluster).is_none()).collect(),
            in_turn,
        }
    }
}

impl Group {
    fn has(&self, cluster: ClusterId) -> bool {
        self.clusters.binary_search(&cluster).is_ok()
    }
}
