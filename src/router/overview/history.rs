//! The last 15 minutes of each cluster, by name and in bounded memory.

use std::collections::{BTreeMap, VecDeque};
use std::iter;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Serialize;

/// About three pixels of a wide chart.
const STEP: Duration = Duration::from_secs(5);

const SPAN: Duration = Duration::from_mins(15);

const MAX_POINTS: usize = (SPAN.as_secs() / STEP.as_secs()) as usize + 1;

/// More than a chart can tell apart. A cluster's history then takes 15 kB at most, and 3 to 4 kB with one class.
pub(super) const MAX_CLASSES: usize = 8;

#[derive(Default)]
pub(super) struct History {
    /// The time of each point, and the share of capacity that was the target then.
    points: VecDeque<(Duration, f64)>,
    clusters: BTreeMap<String, Track>,
}

pub(super) struct Sample<'a> {
    pub name: &'a str,
    pub load: Option<f64>,
    pub demand: f64,
    pub unsteered: f64,
    pub capacity: Option<f64>,
    pub classes: Vec<ClassSample<'a>>,
}

pub(super) struct ClassSample<'a> {
    pub name: &'a str,
    pub demand: f64,
    pub capacity: Option<f64>,
}

/// Oldest first. Every list is as long as `times`, and has `None` for what was unknown or unlimited.
#[derive(Debug, Serialize, JsonSchema)]
pub struct ClusterHistory {
    /// The usual distance between points.
    step_seconds: u64,
    /// Unix seconds.
    times: Vec<u64>,
    load: Vec<Option<f32>>,
    demand: Vec<Option<f32>>,
    unsteered: Vec<Option<f32>>,
    target: Vec<Option<f32>>,
    capacity: Vec<Option<f32>>,
    classes: Vec<ClassHistory>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct ClassHistory {
    name: String,
    demand: Vec<Option<f32>>,
    target: Vec<Option<f32>>,
    capacity: Vec<Option<f32>>,
}

#[derive(Default)]
struct Track {
    load: Series,
    demand: Series,
    unsteered: Series,
    capacity: Series,
    /// Demand and capacity.
    classes: BTreeMap<String, [Series; 2]>,
}

/// Its last value is that of the last point. It is empty until there is one; after that, NaN stands for none.
#[derive(Default)]
struct Series(VecDeque<f32>);

impl History {
    pub fn is_due(&self, now: Duration) -> bool {
        let step = |time: Duration| time.as_secs() / STEP.as_secs();
        self.points.back().is_none_or(|&(last, _)| step(now) > step(last))
    }

    /// Forgets the clusters and classes that are not among `samples`.
    pub fn record<'a>(&mut self, now: Duration, target: f64, samples: impl Iterator<Item = Sample<'a>>) {
        self.points.push_back((now, target));
        while self.points.len() > MAX_POINTS || self.points[0].0 + SPAN < now {
            self.points.pop_front();
        }
        let mut former = std::mem::take(&mut self.clusters);
        self.clusters.extend(samples.map(|sample| {
            let (name, mut track) = former.remove_entry(sample.name).unwrap_or_default();
            track.push(&sample);
            (if name.is_empty() { sample.name.to_owned() } else { name }, track)
        }));
    }

    /// `origin` is the Unix time from which the recorded times count.
    pub fn of(&self, cluster: &str, origin: Duration) -> ClusterHistory {
        let unknown = Track::default();
        let track = self.clusters.get(cluster).unwrap_or(&unknown);
        let values = |series: &Series| series.last(self.points.len());
        let targets = |capacity: &Series| {
            let points = values(capacity).into_iter().zip(&self.points);
            points.map(|(capacity, (_, target))| Some((f64::from(capacity?) * target) as f32)).collect()
        };
        let classes = track.classes.iter().map(|(name, [demand, capacity])| ClassHistory {
            name: name.clone(),
            demand: values(demand),
            target: targets(capacity),
            capacity: values(capacity),
        });
        ClusterHistory {
            step_seconds: STEP.as_secs(),
            times: self.points.iter().map(|&(time, _)| (origin + time).as_secs()).collect(),
            load: values(&track.load),
            demand: values(&track.demand),
            unsteered: values(&track.unsteered),
            target: targets(&track.capacity),
            capacity: values(&track.capacity),
            classes: classes.collect(),
        }
    }
}

impl Track {
    fn push(&mut self, sample: &Sample) {
        self.load.push(sample.load);
        self.demand.push(Some(sample.demand));
        self.unsteered.push(Some(sample.unsteered));
        self.capacity.push(sample.capacity);
        self.classes.retain(|name, _| sample.classes.iter().any(|class| class.name == name));
        for class in &sample.classes {
            if self.classes.len() < MAX_CLASSES || self.classes.contains_key(class.name) {
                let [demand, capacity] = self.classes.entry(class.name.to_owned()).or_default();
                demand.push(Some(class.demand));
                capacity.push(class.capacity);
            }
        }
    }
}

impl Series {
    fn push(&mut self, value: Option<f64>) {
        match self.0.len() {
            0 if value.is_none() => return,
            0 => self.0.reserve_exact(MAX_POINTS),
            MAX_POINTS => drop(self.0.pop_front()),
            _ => {}
        }
        self.0.push_back(value.map_or(f32::NAN, |value| value as f32));
    }

    fn last(&self, count: usize) -> Vec<Option<f32>> {
        let known = self.0.iter().skip(self.0.len().saturating_sub(count));
        let known = known.map(|&value| value.is_finite().then_some(value));
        iter::repeat_n(None, count - known.len()).chain(known).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample<'a>(name: &'a str, demand: f64, classes: &[&'a str]) -> Sample<'a> {
        let classes = classes.iter().map(|name| ClassSample { name, demand, capacity: Some(10.0) }).collect();
        Sample { name, load: None, demand, unsteered: 0.0, capacity: Some(100.0), classes }
    }

    #[test]
    fn an_hour_leaves_its_last_quarter() {
        let mut history = History::default();
        for second in 0..=3600 {
            let now = Duration::from_secs(second);
            if history.is_due(now) {
                history.record(now, 0.8, [sample("fra", second as f64, &[])].into_iter());
            }
        }
        let fra = history.of("fra", Duration::from_secs(1000));
        assert_eq!(fra.times, (3700..=4600).step_by(5).collect::<Vec<_>>());
        assert_eq!(fra.demand, (2700..=3600).step_by(5).map(|it| Some(it as f32)).collect::<Vec<_>>());
        assert_eq!((fra.load, fra.target), (vec![None; 181], vec![Some(80.0); 181]));
        assert!(history.clusters["fra"].demand.0.capacity() < 200);

        history.record(Duration::from_hours(2), 0.8, [sample("fra", 7.0, &[])].into_iter());
        assert_eq!(history.of("fra", Duration::ZERO).demand, [Some(7.0)], "after a long pause");
    }

    #[test]
    fn clusters_and_classes_are_followed_by_name() {
        let mut history = History::default();
        history.record(Duration::ZERO, 0.8, [sample("fra", 1.0, &["web"]), sample("nyc", 2.0, &[])].into_iter());
        history.record(STEP, 0.5, [sample("ams", 3.0, &[]), sample("fra", 4.0, &["video", "web"])].into_iter());
        let [ams, fra, nyc] = ["ams", "fra", "nyc"].map(|name| history.of(name, Duration::ZERO));
        assert_eq!((ams.demand, nyc.demand), (vec![None, Some(3.0)], vec![None, None]));
        assert_eq!((fra.demand, fra.target), (vec![Some(1.0), Some(4.0)], vec![Some(80.0), Some(50.0)]));
        assert_eq!((&*fra.classes[0].name, &*fra.classes[0].target), ("video", &[None, Some(5.0)][..]));
        assert_eq!(fra.classes[1].demand, [Some(1.0), Some(4.0)]);
    }

    #[test]
    fn classes_past_the_limit_displace_none() {
        let (mut history, names) = (History::default(), ["a", "b", "c", "d", "e", "f", "g", "h", "i", "j"]);
        history.record(Duration::ZERO, 0.8, [sample("fra", 1.0, &names[2..])].into_iter());
        history.record(STEP, 0.8, [sample("fra", 2.0, &names)].into_iter());
        let classes = history.of("fra", Duration::ZERO).classes;
        assert!(classes.iter().map(|class| &class.name).eq(&names[2..]));
        assert!(classes.iter().all(|class| class.demand == [Some(1.0), Some(2.0)]));
    }
}
