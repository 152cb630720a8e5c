//! Compares the allocation after some changes with the one before, and with those that lack a site.

use anyhow::bail;
use serde::Serialize;

use super::changes::Scale;
use super::demand::Row;
use super::locating::{Piece, locate};
use super::outcome::{ClusterLoad, Outcome, ROUNDING, Summary};
use super::scenario::Scenario;
use crate::config::ClusterId;

/// All but `before` describes the allocation after the changes.
#[derive(Debug, Serialize)]
pub struct Plan {
    pub clusters: Vec<ClusterLoad>,
    pub summary: Summary,
    pub before: Before,
    pub moved: f64,
    pub moves: Vec<Move>,
    pub assignments: Vec<Assignment>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failures: Option<Vec<Failure>>,
}

#[derive(Debug, Serialize)]
pub struct Before {
    pub clusters: Vec<ClusterLoad>,
    pub summary: Summary,
}

#[derive(Debug, Serialize)]
pub struct Assignment {
    pub prefix: String,
    pub class: String,
    /// `None` if no cluster may serve it.
    pub cluster: Option<String>,
    pub demand: f64,
    pub rtt_ms: Option<f64>,
    pub stranded: bool,
}

/// Demand of one row that changes cluster.
#[derive(Debug, Serialize)]
pub struct Move {
    pub prefix: String,
    pub class: String,
    /// Of the row's busiest network, as in `Bavaria, DE`.
    pub place: Option<String>,
    pub from: Option<String>,
    pub to: Option<String>,
    pub demand: f64,
    pub rtt_before_ms: Option<f64>,
    pub rtt_ms: Option<f64>,
}

/// What the loss of one cluster would mean.
#[derive(Debug, Serialize)]
pub struct Failure {
    pub cluster: String,
    pub survives: bool,
    pub moved: f64,
    /// Of the clusters that are left.
    pub fullest: Option<ClusterLoad>,
    #[serde(flatten)]
    pub summary: Summary,
}

/// An outcome, and the rows' pieces on its map.
type Side<'a> = (&'a Outcome<'a>, &'a [Vec<Piece>]);

impl Plan {
    /// `scales` apply only to `after`. With `each_failure`, each working cluster of `after` is lost in turn.
    pub fn new(
        rows: &[Row],
        before: &Scenario,
        after: &Scenario,
        scales: &[Scale],
        each_failure: bool,
    ) -> anyhow::Result<Self> {
        let (old_pieces, located) = (locate(before, rows, scales).pieces, locate(after, rows, scales));
        if let Some((scale, _)) = scales.iter().zip(&located.is_used).find(|(_, is_used)| !**is_used) {
            bail!("the scale {scale} applies to no demand; `usher explain` shows where the map puts a client");
        }
        let pieces = &located.pieces[..];
        let old = Outcome::new(before, &old_pieces, |piece| piece.demand);
        let new = Outcome::new(after, pieces, |piece| piece.scaled);
        let moves = moves(rows, (&old, &old_pieces), (&new, pieces));
        let working = (0..new.clusters.len()).filter(|&index| new.clusters[index].is_up()).map(ClusterId::from_index);
        let failures = each_failure.then(|| working.map(|lost| Failure::new(rows, (&new, pieces), lost)).collect());
        Ok(Self {
            assignments: rows.iter().zip(pieces).flat_map(|(row, pieces)| assignments(row, pieces, &new)).collect(),
            moved: total(&moves),
            moves,
            failures,
            before: Before { clusters: old.clusters, summary: old.summary },
            clusters: new.clusters,
            summary: new.summary,
        })
    }
}

impl Failure {
    fn new(rows: &[Row], (whole, pieces): Side, lost: ClusterId) -> Self {
        let mut scenario = whole.scenario.clone();
        scenario.drain_cluster(lost);
        let outcome = Outcome::new(&scenario, pieces, |piece| piece.scaled);
        let used = outcome.clusters.iter().filter(|it| it.is_up()).filter_map(|it| Some((it.used()?, it)));
        Self {
            cluster: whole.clusters[lost.index()].name.clone(),
            survives: outcome.summary.over_capacity == 0.0 && outcome.summary.stranded == 0.0,
            moved: total(&moves(rows, (whole, pieces), (&outcome, pieces))),
            fullest: used.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, cluster)| cluster.clone()),
            summary: outcome.summary,
        }
    }
}

fn assignments<'a>(row: &'a Row, pieces: &[Piece], outcome: &Outcome<'a>) -> impl Iterator<Item = Assignment> {
    outcome.shares(pieces).into_iter().map(|(cluster, share)| Assignment {
        prefix: row.written.clone(),
        class: row.class.clone(),
        cluster: cluster.map(str::to_owned),
        demand: share.demand,
        rtt_ms: share.rtt_ms(),
        stranded: share.is_stranded,
    })
}

/// Both sides divide the scaled demand, so that growth alone is no move. What a row's clusters lose goes to those
/// that gain, in proportion.
fn moves(rows: &[Row], before: Side, after: Side) -> Vec<Move> {
    let mut moves = Vec::new();
    for (index, row) in rows.iter().enumerate() {
        let (old, new) = (before.0.shares(&before.1[index]), after.0.shares(&after.1[index]));
        let [old_total, new_total] = [&old, &new].map(|side| side.values().map(|share| share.demand).sum::<f64>());
        // Two maps may differ on how much of the row a scale matches.
        let growth = if old_total > 0.0 { new_total / old_total } else { 0.0 };
        let change = |cluster| {
            new.get(&cluster).map_or(0.0, |it| it.demand) - old.get(&cluster).map_or(0.0, |it| it.demand * growth)
        };
        let least = new_total * ROUNDING;
        let gainers = || new.iter().filter(|(cluster, _)| change(**cluster) > least);
        let gained: f64 = gainers().map(|(&cluster, _)| change(cluster)).sum();
        for (&from, left) in old.iter().filter(|(cluster, _)| change(**cluster) < -least) {
            moves.extend(gainers().map(|(&to, reached)| Move {
                prefix: row.written.clone(),
                class: row.class.clone(),
                place: place(after.0.scenario, &after.1[index]),
                from: from.map(str::to_owned),
                to: to.map(str::to_owned),
                demand: -change(from) * (change(to) / gained),
                rtt_before_ms: left.rtt_ms(),
                rtt_ms: reached.rtt_ms(),
            }));
        }
    }
    moves.sort_by(|a, b| b.demand.total_cmp(&a.demand));
    moves
}

fn place(scenario: &Scenario, pieces: &[Piece]) -> Option<String> {
    let busiest = pieces.iter().max_by(|a, b| a.scaled.total_cmp(&b.scaled))?;
    let place = &scenario.map.network(busiest.unit?.network).place;
    let country = place.country?.escape_ascii().to_string();
    Some(place.region.as_ref().map_or_else(|| country.clone(), |region| format!("{}, {country}", region.name)))
}

fn total(moves: &[Move]) -> f64 {
    moves.iter().fold(0.0, |sum, moved| sum + moved.demand)
}
