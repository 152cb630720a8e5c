//! Seats clients of equal demand at sites of limited room, at the least total cost, by successive shortest paths.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Each client's site, given its cost at every site. There is room for all.
pub fn seat(costs: &[Vec<i64>], mut room: Vec<usize>) -> Vec<usize> {
    let sites = room.len();
    let mut seats = vec![usize::MAX; costs.len()];
    // From each site to each other: its clients, and some that have left, by what the move costs.
    let mut moves = vec![vec![BinaryHeap::<Reverse<(i64, usize)>>::new(); sites]; sites];
    let mut prices = vec![0; sites];
    for (client, own) in costs.iter().enumerate() {
        // For each site: the least cost of sending it one more client, and who that is.
        let mut paths: Vec<_> = (0..sites).map(|site| (own[site] + prices[site], client)).collect();
        let mut is_settled = vec![false; sites];
        let mut site = loop {
            let from =
                (0..sites).filter(|&site| !is_settled[site]).min_by_key(|&site| paths[site].0).expect("room is left");
            if room[from] > 0 {
                break from;
            }
            is_settled[from] = true;
            for to in (0..sites).filter(|&site| !is_settled[site]) {
                let waiting = &mut moves[from][to];
                while waiting.peek().is_some_and(|&Reverse((_, mover))| seats[mover] != from) {
                    waiting.pop();
                }
                let Some(&Reverse((cost, mover))) = waiting.peek() else { continue };
                let distance = paths[from].0 + cost + prices[to] - prices[from];
                if distance < paths[to].0 {
                    paths[to] = (distance, mover);
                }
            }
        };
        (0..sites).filter(|&full| is_settled[full]).for_each(|full| prices[full] += paths[site].0 - paths[full].0);
        room[site] -= 1;
        while site != usize::MAX {
            let mover = paths[site].1;
            (0..sites).for_each(|to| moves[site][to].push(Reverse((costs[mover][to] - costs[mover][site], mover))));
            site = std::mem::replace(&mut seats[mover], site);
        }
    }
    seats
}
