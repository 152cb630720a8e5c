//! Reads the page of nginx's `stub_status`.

use anyhow::Context;

#[derive(Debug, PartialEq)]
pub struct Status {
    /// Connections with a request under way, without the one that asks.
    pub busy: f64,
    /// Since nginx started.
    pub requests: f64,
}

pub fn parse(page: &str) -> anyhow::Result<Status> {
    let words: Vec<_> = page.split_whitespace().collect();
    let after = |label: &str, distance: usize| {
        let word = words.iter().position(|word| *word == label).and_then(|at| words.get(at + distance));
        word.and_then(|word| word.parse::<u64>().ok()).context("the page is not that of nginx's stub_status")
    };
    let busy = after("Reading:", 1)?.saturating_add(after("Writing:", 1)?).saturating_sub(1);
    Ok(Status { busy: busy as f64, requests: after("requests", 3)? as f64 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn idle_connections_and_the_agents_own_are_no_load() {
        let page = "Active connections: 50 \nserver accepts handled requests\n 70 70 900 \nReading: 2 Writing: 9 Waiting: 39 \n";
        assert_eq!(parse(page).unwrap(), Status { busy: 10.0, requests: 900.0 });
        assert!(parse("<h1>Welcome to nginx!</h1>").is_err());
    }
}
