//! A textbook min-cost flow on the whole graph, which shares nothing with the allocation.

use std::collections::VecDeque;

/// Edges come in pairs, each beside its reverse.
#[derive(Default)]
pub struct Graph {
    edges: Vec<Edge>,
    leaving: Vec<Vec<usize>>,
}

struct Edge {
    to: usize,
    room: f64,
    cost: i64,
}

impl Graph {
    pub fn node(&mut self) -> usize {
        self.leaving.push(Vec::new());
        self.leaving.len() - 1
    }

    pub fn edge(&mut self, from: usize, to: usize, room: f64, cost: i64) {
        for (from, edge) in [(from, Edge { to, room, cost }), (to, Edge { to: from, room: 0.0, cost: -cost })] {
            self.leaving[from].push(self.edges.len());
            self.edges.push(edge);
        }
    }

    /// Sends `amount` as cheaply as can be, given what was sent before, and returns what that adds to the cost.
    pub fn send(&mut self, from: usize, to: usize, mut amount: f64) -> f64 {
        let mut cost = 0.0;
        while amount > 0.0 {
            let (distances, arrivals) = self.bellman_ford(from);
            assert!(arrivals[to].is_some(), "the demand does not fit");
            let path: Vec<_> = std::iter::successors(arrivals[to], |edge| arrivals[self.edges[edge ^ 1].to]).collect();
            let sent = path.iter().map(|&edge| self.edges[edge].room).fold(amount, f64::min);
            for edge in path {
                self.edges[edge].room -= sent;
                self.edges[edge ^ 1].room += sent;
            }
            cost += sent * distances[to] as f64;
            amount -= sent;
        }
        cost
    }

    fn bellman_ford(&self, start: usize) -> (Vec<i64>, Vec<Option<usize>>) {
        let (mut distances, mut arrivals) = (vec![i64::MAX; self.leaving.len()], vec![None; self.leaving.len()]);
        distances[start] = 0;
        let mut queue = VecDeque::from([(start, 0)]);
        while let Some((node, distance)) = queue.pop_front() {
            if distance > distances[node] {
                continue;
            }
            for &id in &self.leaving[node] {
                let Edge { to, room, cost } = self.edges[id];
                if room > 0.0 && distance + cost < distances[to] {
                    (distances[to], arrivals[to]) = (distance + cost, Some(id));
                    queue.push_back((to, distance + cost));
                }
            }
        }
        (distances, arrivals)
    }
}
