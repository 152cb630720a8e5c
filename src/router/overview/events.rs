//! The latest events.

use std::collections::VecDeque;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Serialize;

/// More than one reply has, so that a cluster's own reach farther back.
const MAX_KEPT: usize = 1000;

const MAX_SENT: usize = 100;

/// Some quote a server or a file.
const MAX_CHARACTERS: usize = 400;

#[derive(Default)]
pub(super) struct Events {
    /// Newest first.
    kept: VecDeque<Event>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct Event {
    /// Counts from 1 in each process.
    id: u64,
    /// Unix seconds.
    time: f64,
    #[serde(flatten)]
    news: News,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub(super) struct News {
    pub kind: EventKind,
    pub severity: Severity,
    /// `None` if it is about none, or several.
    pub cluster: Option<String>,
    /// For people. Its wording may change between releases.
    pub text: String,
}

#[derive(Debug, Clone, Copy, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum EventKind {
    Start,
    Reload,
    Spill,
    Overload,
    Cluster,
    Server,
    Reports,
    Drain,
}

#[derive(Debug, Clone, Copy, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Severity {
    Info,
    Warning,
    Critical,
}

impl Events {
    pub fn add(&mut self, news: Vec<News>, time: Duration) {
        for mut news in news {
            if let Some((end, _)) = news.text.char_indices().nth(MAX_CHARACTERS) {
                news.text = format!("{}…", &news.text[..end]);
            }
            let id = self.kept.front().map_or(1, |last| last.id + 1);
            self.kept.truncate(MAX_KEPT - 1);
            self.kept.push_front(Event { id, time: time.as_secs_f64(), news });
        }
    }

    /// Newest first: of one cluster, or all.
    pub fn latest(&self, cluster: Option<&str>) -> Vec<Event> {
        let wanted = self.kept.iter().filter(|event| cluster.is_none() || event.news.cluster.as_deref() == cluster);
        wanted.take(MAX_SENT).cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn number_and_length_are_bounded() {
        let news = |index: usize| News {
            kind: EventKind::Server,
            severity: Severity::Info,
            cluster: Some(format!("c{}", index % 500)),
            text: "é".repeat(1000),
        };
        let mut events = Events::default();
        events.add((1..=3000).map(news).collect(), Duration::ZERO);
        assert!(events.latest(None).iter().map(|event| event.id).eq((2901..=3000).rev()));
        assert!(events.latest(Some("c7")).iter().map(|event| event.id).eq([2507, 2007]));
        assert_eq!(events.latest(None)[0].news.text.chars().count(), 401);
    }
}
