//! Finds the clusters that score best from a point, by distance and cost, without looking at most of the others.

use super::score::Score;
use super::sphere::{Bounds, Point};
use crate::config::ClusterId;

/// Up to this many clusters are quicker to try than to divide.
const LEAF_SIZE: usize = 6;

#[derive(Debug, Clone, Copy)]
pub struct Site {
    pub cluster: ClusterId,
    pub point: Point,
    pub cost: Score,
}

/// A tree of boxes, each halved along its longest side.
#[derive(Debug)]
pub struct ClusterTree {
    bounds: Bounds,
    least_cost: Score,
    content: Content,
}

#[derive(Debug)]
enum Content {
    Sites(Vec<Site>),
    Halves(Box<[ClusterTree; 2]>),
}

struct Search<F> {
    point: Point,
    count: usize,
    turn: F,
    /// Best first.
    found: Vec<(Score, u16, ClusterId)>,
    /// No higher score can still be among the best.
    worst: Score,
}

impl ClusterTree {
    pub fn new(sites: &mut [Site]) -> Self {
        let bounds = Bounds::around(sites.iter().map(|site| site.point));
        let least_cost = sites.iter().map(|site| site.cost).min().unwrap_or_default();
        if sites.len() <= LEAF_SIZE {
            return Self { bounds, least_cost, content: Content::Sites(sites.to_vec()) };
        }
        let middle = sites.len() / 2;
        sites.select_nth_unstable_by(middle, |a, b| bounds.along(a.point).total_cmp(&bounds.along(b.point)));
        let (low, high) = sites.split_at_mut(middle);
        Self { bounds, least_cost, content: Content::Halves(Box::new([Self::new(low), Self::new(high)])) }
    }

    /// The `count` best clusters, best first. Among equal scores the lower `turn` wins.
    pub fn best(&self, point: Point, count: usize, turn: impl Fn(ClusterId) -> u16) -> impl Iterator<Item = ClusterId> {
        let mut search = Search { point, count, turn, found: Vec::with_capacity(count + 1), worst: Score(u32::MAX) };
        search.visit(self);
        search.found.into_iter().map(|(.., cluster)| cluster)
    }

    /// No cluster in it scores lower.
    fn floor(&self, point: Point) -> Score {
        Score::from_kilometres(self.bounds.least_kilometres_to(point)).plus(self.least_cost)
    }
}

impl<F: Fn(ClusterId) -> u16> Search<F> {
    fn visit(&mut self, tree: &ClusterTree) {
        match &tree.content {
            Content::Sites(sites) => sites.iter().for_each(|site| self.offer(site)),
            Content::Halves(halves) => {
                let floors = halves.each_ref().map(|half| half.floor(self.point));
                let better = usize::from(floors[1] < floors[0]);
                for half in [better, 1 - better] {
                    if floors[half] <= self.worst {
                        self.visit(&halves[half]);
                    }
                }
            }
        }
    }

    fn offer(&mut self, &Site { cluster, point, cost }: &Site) {
        let score = |kilometres| Score::from_kilometres(kilometres).plus(cost);
        if score(self.point.least_kilometres_to(point)) > self.worst {
            return;
        }
        let candidate = (score(self.point.kilometres_to(point)), (self.turn)(cluster), cluster);
        let place = self.found.iter().rposition(|found| *found < candidate).map_or(0, |better| better + 1);
        self.found.insert(place, candidate);
        if self.found.len() >= self.count {
            self.found.truncate(self.count);
            self.worst = self.found.last().map_or(Score(0), |last| last.0);
        }
    }
}
