//! Puts the clusters of a class in order for one network.

use super::score::{self, Basis, Measured, Score};
use super::sphere::{ClusterTree, Point};
use crate::config::{ClassId, ClusterId, Config, Location, Rule};

/// Demand rarely passes this many full clusters, and what does can ask for the whole list.
pub const MAX_CHOICES: usize = 12;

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
    turns: Vec<usize>,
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
    tiers: Vec<Tier>,
}

/// The clusters of a group that cost the same, so that the nearest of them are the best.
#[derive(Debug)]
struct Tier {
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
        Some(Score::from_kilometres(point?.kilometres_to(self.points[cluster.index()]?)))
    }

    /// The clusters that are the nearest of some class, cost included, in rising order.
    pub fn nearest(&self, point: Point) -> Vec<ClusterId> {
        let score = |&cluster: &ClusterId| self.estimate(Some(point), cluster).map(|it| it.plus(self.cost(cluster)));
        let of_group = |group: &Group| {
            group.tiers.iter().filter_map(|tier| tier.located.nearest(point, 1).next()).min_by_key(score)
        };
        let mut nearest: Vec<_> = self.groups.iter().filter_map(of_group).collect();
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
        let mut candidates = Vec::new();
        for tier in &group.tiers {
            match unit.location {
                Some(location) => {
                    candidates.extend(tier.located.nearest(Point::new(location), count));
                    candidates.extend(tier.unlocated_in_turn.iter().take(count));
                }
                None => candidates.extend(tier.in_turn.iter().take(count)),
            }
        }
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
            choices.extend(candidates.into_iter().filter(|cluster| !preferred.contains(cluster)).map(choice));
            choices[ruled..].sort_unstable_by_key(|choice| (choice.score, self.turns[choice.cluster.index()]));
        }
        choices
    }

    fn group_of(&self, unit: &Unit) -> &Group {
        &self.groups[self.group_of_class[unit.class.index()]]
    }

    fn group(&self, clusters: &[ClusterId]) -> Group {
        let mut sorted = clusters.to_vec();
        sorted.sort_unstable_by_key(|&cluster| (self.cost(cluster), self.turns[cluster.index()]));
        let tiers = sorted.chunk_by(|&a, &b| self.cost(a) == self.cost(b)).map(|in_turn| self.tier(in_turn));
        Group { clusters: clusters.to_vec(), tiers: tiers.collect() }
    }

    fn tier(&self, in_turn: &[ClusterId]) -> Tier {
        let point = |cluster: ClusterId| self.points[cluster.index()];
        Tier {
            located: ClusterTree::new(in_turn.iter().filter_map(|&cluster| Some((point(cluster)?, cluster))).collect()),
            unlocated_in_turn: in_turn.iter().copied().filter(|&cluster| point(cluster).is_none()).collect(),
            in_turn: in_turn.to_vec(),
        }
    }
}

impl Group {
    fn has(&self, cluster: ClusterId) -> bool {
        self.clusters.binary_search(&cluster).is_ok()
    }
}
