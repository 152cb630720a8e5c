//! Puts the clusters of a class in order for one network.

use super::score::{self, Basis, Measurement, Score};
use super::sphere::{ClusterTree, Point};
use crate::config::{ClassId, ClusterId, Config, Location, Rule};

/// Demand rarely passes this many full clusters, and what does can ask for the whole list.
pub const MAX_CHOICES: usize = 12;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Choice {
    pub cluster: ClusterId,
    /// The expected round trip, also where a rule set the order.
    pub score: Score,
    pub basis: Basis,
}

/// All that a ranking depends on.
pub struct Unit<'a> {
    pub class: ClassId,
    pub location: Option<Location>,
    pub rule: Option<&'a Rule>,
    /// In rising order of cluster.
    pub measurements: &'a [(ClusterId, Measurement)],
}

#[derive(Debug)]
pub struct Ranker {
    points: Vec<Option<Point>>,
    /// Each cluster's turn among equal scores.
    turns: Vec<usize>,
    groups: Vec<Group>,
    group_of_class: Vec<usize>,
}

/// The clusters of the classes that have the same ones.
#[derive(Debug)]
struct Group {
    /// In rising order.
    clusters: Vec<ClusterId>,
    in_turn: Vec<ClusterId>,
    located: ClusterTree,
    unlocated_in_turn: Vec<ClusterId>,
}

impl Ranker {
    pub fn new(config: &Config) -> Self {
        let points: Vec<_> = config.clusters.iter().map(|cluster| cluster.location.map(Point::new)).collect();
        let capacity = |index: usize| config.clusters[index].capacity.unwrap_or(f64::INFINITY);
        let mut largest_first: Vec<usize> = (0..points.len()).collect();
        largest_first.sort_by(|&a, &b| capacity(b).total_cmp(&capacity(a)));
        let mut turns = vec![0; points.len()];
        for (turn, index) in largest_first.into_iter().enumerate() {
            turns[index] = turn;
        }

        let mut ranker = Self { points, turns, groups: Vec::new(), group_of_class: Vec::new() };
        for class in &config.classes {
            let known = ranker.groups.iter().position(|group| group.clusters == class.clusters);
            ranker.group_of_class.push(known.unwrap_or(ranker.groups.len()));
            if known.is_none() {
                ranker.groups.push(ranker.group(&class.clusters));
            }
        }
        ranker
    }

    pub fn have_same_clusters(&self, a: ClassId, b: ClassId) -> bool {
        self.group_of_class[a.index()] == self.group_of_class[b.index()]
    }

    /// The clusters that are the nearest of some class, in rising order.
    pub fn nearest(&self, point: Point) -> Vec<ClusterId> {
        let mut nearest: Vec<_> =
            self.groups.iter().filter_map(|group| group.located.nearest(point, 1).next()).collect();
        nearest.sort_unstable();
        nearest.dedup();
        nearest
    }

    pub fn all(&self, unit: &Unit) -> Vec<Choice> {
        self.rank(unit, self.group_of(unit).clusters.clone())
    }

    /// The start of [`Self::all`], found without looking at every cluster.
    pub fn best(&self, unit: &Unit) -> Vec<Choice> {
        let group = self.group_of(unit);
        // A measured cluster may fall behind those that are farther away.
        let count = MAX_CHOICES + unit.measurements.len();
        let mut candidates: Vec<_> = match unit.location {
            Some(location) => {
                let unlocated = group.unlocated_in_turn.iter().copied().take(count);
                group.located.nearest(Point::new(location), count).chain(unlocated).collect()
            }
            None => group.in_turn.iter().copied().take(count).collect(),
        };
        candidates.extend(unit.measurements.iter().map(|&(cluster, _)| cluster).filter(|&cluster| group.has(cluster)));
        candidates.sort_unstable();
        candidates.dedup();
        let mut choices = self.rank(unit, candidates);
        choices.truncate(MAX_CHOICES);
        choices
    }

    /// The rule's clusters, then the rest of `candidates` by score.
    fn rank(&self, unit: &Unit, candidates: Vec<ClusterId>) -> Vec<Choice> {
        let point = unit.location.map(Point::new);
        let estimate =
            |cluster: ClusterId| Some(Score::from_kilometres(point?.kilometres_to(self.points[cluster.index()]?)));
        let correction =
            score::correction(unit.measurements.iter().map(|&(cluster, measured)| (measured, estimate(cluster))));
        let choice = |cluster: ClusterId| {
            let found = unit.measurements.binary_search_by_key(&cluster, |&(cluster, _)| cluster);
            let (score, basis) =
                score::score(found.ok().map(|at| unit.measurements[at].1), estimate(cluster), correction);
            Choice { cluster, score, basis }
        };

        let preferred = unit.rule.map_or(&[][..], |rule| &rule.prefer);
        let mut choices: Vec<_> = (preferred.iter())
            .filter(|&&cluster| self.group_of(unit).has(cluster))
            .map(|&cluster| Choice { basis: Basis::Rule, ..choice(cluster) })
            .collect();
        if !unit.rule.is_some_and(|rule| rule.only) {
            let ruled = choices.len();
            choices.extend(candidates.into_iter().filter(|cluster| !preferred.contains(cluster)).map(choice));
            choices[ruled..].sort_unstable_by_key(|choice| (choice.score, self.turns[choice.cluster.index()]));
        }
        choices
    }

    fn group_of(&self, unit: &Unit) -> &Group {
        &self.groups[self.group_of_class[unit.class.index()]]
    }

    fn group(&self, clusters: &[ClusterId]) -> Group {
        let point = |cluster: ClusterId| self.points[cluster.index()];
        let mut in_turn = clusters.to_vec();
        in_turn.sort_unstable_by_key(|cluster| self.turns[cluster.index()]);
        Group {
            clusters: clusters.to_vec(),
            located: ClusterTree::new(
                clusters.iter().filter_map(|&cluster| Some((point(cluster)?, cluster))).collect(),
            ),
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
