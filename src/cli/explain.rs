//! `usher explain`: shows why a client gets the answer that it gets.

use std::fmt::{self, Write};

use super::client::{NotRunning, Target};
use super::output::{self, counted, percent};
use super::table::Column::{Number, Text};
use super::table::Table;
use super::{config_file, drains};
use crate::config::Config;
use crate::control::Role;
use crate::router::explanation::{Candidate, Cause, Outcome, ScoreSource, Standing};
use crate::router::{Client, Explanation, QueryName, QueryType, Question, RequestTarget, Tables};

/// Enough clusters or servers past those in use to show where traffic would go next.
const SPARES_SHOWN: usize = 4;

/// Show why a client gets the answer that it gets
///
/// It asks the running router, and works from the files when there is none.
#[derive(Debug, clap::Args)]
pub struct Explain {
    /// A steered name, such as a212.g.cdn.example
    name: QueryName,
    /// The client's address or subnet; for a query without a client subnet, the resolver's address
    #[arg(long, value_name = "IP")]
    client: Client,
    /// A or AAAA
    #[arg(long = "type", value_name = "TYPE", default_value = "A")]
    query_type: QueryType,
    /// The resolver's address, which decides when the client's is private
    #[arg(long, value_name = "IP")]
    resolver: Option<Client>,
    /// Also say why this address, server or cluster is not in the answer
    #[arg(long, value_name = "TARGET")]
    why_not: Option<String>,
    /// Also show where an HTTP request for this path is redirected
    #[arg(long, conflicts_with = "query_type")]
    path: Option<RequestTarget>,
    #[command(flatten)]
    target: Target,
    /// Work from the files even if a router is running
    #[arg(long)]
    offline: bool,
    /// List every cluster and server
    #[arg(long)]
    all: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Explain {
    pub fn run(self) -> anyhow::Result<()> {
        let question = Question {
            name: self.name.clone(),
            query_type: self.query_type,
            client: self.client,
            resolver: self.resolver,
            why_not: self.why_not.clone(),
            path: self.path.clone(),
        };
        let (explanation, source) = match (!self.offline).then(|| self.ask_router(&question)) {
            None => self.read_files(&question, "")?,
            Some(Err(error)) if error.is::<NotRunning>() && !self.target.has_url() => {
                self.read_files(&question, &format!(" ({error})"))?
            }
            Some(asked) => asked?,
        };
        if self.json {
            return output::print_json(&explanation);
        }
        let mut text = String::new();
        write_answer(&mut text, &explanation)?;
        write_redirects(&mut text, &explanation)?;
        write_findings(&mut text, &explanation)?;
        write_reasons(&mut text, &explanation)?;
        let spares = if self.all { usize::MAX } else { SPARES_SHOWN };
        write_clusters(&mut text, &explanation, spares)?;
        write_round_trips(&mut text, &explanation)?;
        for cluster in explanation.clusters.iter().filter(|cluster| !cluster.servers.is_empty()) {
            write_servers(&mut text, cluster, spares)?;
        }
        if !explanation.drains.is_empty() {
            write!(text, "\n{}", drains::table(&explanation.drains))?;
        }
        output::print(&format!("{text}\n{source}\n"))
    }

    /// The text says where the explanation came from.
    fn ask_router(&self, question: &Question) -> anyhow::Result<(Explanation, String)> {
        let mut parameters = vec![
            ("name", question.name.to_string()),
            ("type", question.query_type.to_string()),
            ("client", question.client.0.to_string()),
        ];
        parameters.extend(question.resolver.map(|resolver| ("resolver", resolver.0.to_string())));
        parameters.extend(question.why_not.clone().map(|target| ("why_not", target)));
        parameters.extend(question.path.as_ref().map(|path| ("path", path.as_str().to_owned())));
        let client = self.target.client()?;
        Ok((client.get("explain", &parameters)?, format!("From the running router at {}.", client.origin())))
    }

    fn read_files(&self, question: &Question, reason: &str) -> anyhow::Result<(Explanation, String)> {
        let path = self.target.config.find()?;
        let tables = config_file::load_briefly(&path, |found| Tables::load(Config::load(&path, found)?, found))?;
        let stored = drains::stored(&tables.config)?;
        let source = format!("From the files{reason},\nas if every server were healthy and no one else were asking.");
        Ok((tables.explain(question, &stored)?, source))
    }
}

fn write_answer(text: &mut String, explanation: &Explanation) -> fmt::Result {
    let Explanation { name, query_type, client, answers, .. } = explanation;
    writeln!(text, "Query    {name} {query_type} for {client}")?;
    for node in &explanation.referral {
        let addresses: Vec<_> = node.addresses.iter().map(ToString::to_string).collect();
        writeln!(text, "Referral {} at {} ({})", node.host, addresses.join(", "), node.cluster)?;
    }
    for answer in answers.iter().filter(|_| explanation.referral.is_empty()) {
        let addresses: Vec<_> = answer.addresses.iter().map(ToString::to_string).collect();
        let data = answer.cname.as_ref().map_or_else(|| addresses.join(", "), |host| format!("CNAME {host}"));
        let cluster = answer.cluster.as_deref().unwrap_or("when_down");
        let share = if answers.len() > 1 { format!(", {} of the time", percent(answer.share)) } else { String::new() };
        writeln!(text, "Answer   {data} ({cluster}{share})")?;
    }
    match explanation.outcome {
        Outcome::Steered => Ok(()),
        Outcome::NoData => writeln!(text, "Answer   empty: no server of this service has an {query_type} address"),
        Outcome::Servfail => writeln!(text, "Answer   SERVFAIL: no cluster that this client may use can serve it"),
        Outcome::DownServe => writeln!(text, "         NOTHING IS HEALTHY for this client; answering as if all were"),
        Outcome::DownFallback => writeln!(text, "         NOTHING IS HEALTHY for this client"),
    }
}

fn write_redirects(text: &mut String, Explanation { redirects, .. }: &Explanation) -> fmt::Result {
    for redirect in redirects {
        let Some((first, others)) = redirect.choices.split_first() else { continue };
        let share =
            if redirects.len() > 1 { format!(", {} of the time", percent(redirect.share)) } else { String::new() };
        writeln!(text, "Redirect {} (hashed by {:?}{share})", first.url, redirect.hashed)?;
        others.iter().try_for_each(|other| writeln!(text, "    then {}", other.url))?;
    }
    Ok(())
}

fn write_findings(text: &mut String, explanation: &Explanation) -> fmt::Result {
    explanation.why_not.iter().try_for_each(|finding| {
        let title = if finding.cause == Cause::Answered { "In fact" } else { "Why not" };
        writeln!(text, "{title}  {} {}", finding.target, finding.reason)
    })
}

fn write_reasons(text: &mut String, explanation: &Explanation) -> fmt::Result {
    let Explanation { service, class, ttl, network, .. } = explanation;
    let serial = explanation.serial.map(|serial| format!(", serial {serial}")).unwrap_or_default();
    writeln!(text, "Service  {service}{serial}, class {class}, TTL {ttl}s")?;
    if explanation.choice == 2 {
        writeln!(text, "         It gives the second choice, and its answers are no demand.")?;
    }
    if let Some(https) = &explanation.https {
        writeln!(text, "HTTPS    {https}")?;
    }
    let asn = network.asn.map(|asn| format!(", AS{asn}")).unwrap_or_default();
    writeln!(text, "Network  {}{asn}; {}", network.place, network.origin)?;
    if network.of_resolver && explanation.referral.is_empty() {
        writeln!(text, "         This is the resolver's, as the client's address is private.")?;
    }
    writeln!(text, "Scope    {}", network.scope)?;
    if let Some(rule) = &explanation.rule {
        let only = if rule.only { ", which allows no other cluster" } else { "" };
        writeln!(text, "Rule     {} at {}{only}", rule.matched, rule.at)?;
    }
    if explanation.demand > 0.0 {
        writeln!(text, "Demand   {} from this network and class", explanation.load_unit.format(explanation.demand))?;
    }
    for cluster in shown(&explanation.clusters, |cluster| cluster.standing == Standing::Seated, 0) {
        if let Some(limit) = cluster.class_capacity {
            let [used, limit] = [cluster.class_demand, limit].map(|amount| explanation.load_unit.format(amount));
            writeln!(text, "Quota    class {class} uses {used} of {limit} at {}", cluster.name)?;
        }
    }
    Ok(())
}

fn write_clusters(text: &mut String, explanation: &Explanation, spares: usize) -> fmt::Result {
    let clusters = &explanation.clusters;
    if clusters.is_empty() {
        return Ok(());
    }
    let shown = shown(clusters, |cluster| cluster.standing == Standing::Seated, spares);
    let rows = shown.iter().map(|cluster| {
        let used = cluster.demand + cluster.unsteered;
        let limit = cluster.capacity.filter(|&capacity| capacity > 0.0 && used > 0.0);
        [
            cluster.name.clone(),
            cluster.score_ms.map(|score| format!("{score:.1} ms")).unwrap_or_default(),
            score_source(&cluster.score_source),
            if cluster.ranked_by == "rule" { "rule" } else { "" }.to_owned(),
            limit.map(|limit| percent(used / limit)).unwrap_or_default(),
            cluster.reason.clone(),
        ]
    });
    let columns =
        [Text("CLUSTER"), Number("SCORE"), Text("FROM"), Text("PUT HERE BY"), Number("USED"), Text("STANDING")];
    write!(text, "\n{}", Table::new(columns, rows))?;
    write_rest(text, clusters.len() - shown.len(), "more cluster")
}

fn score_source(source: &ScoreSource) -> String {
    let basis = match (source.rtt_ms, source.distance_km) {
        (Some(_), _) => source.at.clone().unwrap_or_else(|| "posted round trips".to_owned()),
        (None, Some(distance)) => format!("{distance:.0} km{}", if source.corrected { ", corrected" } else { "" }),
        (None, None) => "no location".to_owned(),
    };
    let loss = source.loss.filter(|&loss| loss > 0.0).map(|loss| format!("{:.1}% loss", loss * 100.0));
    let cost = (source.cost_ms > 0.0).then(|| format!("cost {:.1} ms", source.cost_ms));
    [Some(basis), loss, cost].into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn write_round_trips(text: &mut String, explanation: &Explanation) -> fmt::Result {
    if explanation.round_trips.is_empty() {
        return Ok(());
    }
    let rows = explanation.round_trips.iter().map(|it| {
        let (round_trip, loss) = (format!("{:.1} ms", it.rtt_ms), format!("{:.1}%", it.loss * 100.0));
        [it.cluster.clone(), it.prefix.clone(), round_trip, loss, format!("{:.0}s", it.age_seconds), percent(it.weight)]
    });
    let columns =
        [Text("MEASURED BY"), Text("PREFIX"), Number("ROUND TRIP"), Number("LOSS"), Number("AGE"), Number("WEIGHT")];
    write!(text, "\n{}", Table::new(columns, rows))
}

fn write_servers(text: &mut String, cluster: &Candidate, spares: usize) -> fmt::Result {
    let shown = shown(&cluster.servers, |server| server.role == Role::Answered, spares);
    let rows = shown.iter().map(|server| {
        let role = match server.role {
            Role::Answered => "answered",
            Role::Standby => "standby",
            Role::Passed => "passed on (over its share)",
            Role::Down => "skipped",
            Role::Drained => "drained",
        };
        let health = server.healthy.map_or("", |healthy| if healthy { "up" } else { "DOWN" });
        let last_error = server.last_error.clone().unwrap_or_default();
        [server.name.clone(), server.address.to_string(), role.to_owned(), health.to_owned(), last_error]
    });
    writeln!(text, "\nIn {}, the first healthy servers in this serial's order (k = {}):", cluster.name, cluster.k)?;
    write!(
        text,
        "{}",
        Table::new([Text("SERVER"), Text("ADDRESS"), Text("ROLE"), Text("HEALTH"), Text("LAST ERROR")], rows)
    )?;
    write_rest(text, cluster.servers.len() - shown.len(), "more server")
}

/// Everything up to the last one in use, and `spares` more.
fn shown<T>(ranked: &[T], is_used: impl Fn(&T) -> bool, spares: usize) -> &[T] {
    let used = ranked.iter().rposition(is_used).map_or(0, |last| last + 1);
    &ranked[..used.saturating_add(spares).min(ranked.len())]
}

fn write_rest(text: &mut String, count: usize, noun: &str) -> fmt::Result {
    if count == 0 { Ok(()) } else { writeln!(text, "({}; --all lists them)", counted(count, noun)) }
}
