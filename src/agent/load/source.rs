//! Where load is read from, as it is written on the command line.

use std::str::FromStr;

use reqwest::Url;

use super::prometheus::Selector;
use crate::fetch;

const FORMS: &str = "expected interface, interface:NAME, cpu, connections, nginx:URL, nginx-requests:URL, \
    prometheus:URL#METRIC, command:COMMAND or command-counter:COMMAND, with an optional factor in front, such as 8*";

#[derive(Debug, Clone)]
pub struct Source {
    pub(super) factor: f64,
    pub(super) kind: Kind,
}

#[derive(Debug, Clone)]
pub(super) enum Kind {
    /// With none, those that have a default route.
    Interfaces(Vec<String>),
    Cpu,
    /// With none, the agent's ports.
    Connections(Vec<u16>),
    NginxConnections(Url),
    NginxRequests(Url),
    Prometheus(Url, Selector),
    Command(String),
    CommandCounter(String),
}

impl FromStr for Source {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let scaled = text.split_once('*').and_then(|(factor, rest)| Some((factor.trim().parse::<f64>().ok()?, rest)));
        let (factor, text) = scaled.unwrap_or((1.0, text));
        if !(factor.is_finite() && factor > 0.0) {
            return Err("the factor must be a number above 0".to_owned());
        }
        let text = text.trim();
        let kind = match text.split_once(':').unwrap_or((text, "")) {
            ("interface", "") => Kind::Interfaces(Vec::new()),
            ("interface", names) => Kind::Interfaces(names.split(',').map(|name| name.trim().to_owned()).collect()),
            ("cpu", "") => Kind::Cpu,
            ("connections", "") => Kind::Connections(Vec::new()),
            ("connections", ports) => {
                let ports = ports.split(',').map(|port| port.trim().parse().ok().filter(|&port| port > 0));
                Kind::Connections(ports.collect::<Option<_>>().ok_or("expected ports, such as connections:80,443")?)
            }
            ("nginx", url) => Kind::NginxConnections(fetch::parse_url(url)?),
            ("nginx-requests", url) => Kind::NginxRequests(fetch::parse_url(url)?),
            ("prometheus", rest) => {
                let (url, selector) = rest.split_once('#').ok_or("expected a metric after the URL: URL#METRIC")?;
                Kind::Prometheus(fetch::parse_url(url)?, selector.parse()?)
            }
            ("command", script) if !script.is_empty() => Kind::Command(script.to_owned()),
            ("command-counter", script) if !script.is_empty() => Kind::CommandCounter(script.to_owned()),
            _ => return Err(FORMS.to_owned()),
        };
        Ok(Self { factor, kind })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_leading_number_is_a_factor() {
        let factor = |text: &str| text.parse::<Source>().unwrap().factor;
        assert_eq!([factor("8*cpu"), factor("0.5 * command:ls *"), factor("command:expr 2 * 3")], [8.0, 0.5, 1.0]);
    }

    #[test]
    fn malformed_sources_are_refused() {
        for wrong in ["", "cpus", "0*cpu", "nan*cpu", "nginx", "connections:http", "command:", "prometheus:host:1/x"] {
            assert!(wrong.parse::<Source>().is_err(), "{wrong}");
        }
    }
}
