//! Says whether a reply is right. It knows only what the soak did, and uses none of usher's code or statements.

use std::net::IpAddr;
use std::time::{Instant, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use hickory_proto::dnssec::rdata::{DNSKEY, DNSSECRData};
use hickory_proto::dnssec::{Algorithm, PublicKeyBuf, Verifier};
use hickory_proto::op::{Message, MessageType, ResponseCode};
use hickory_proto::rr::rdata::opt::{ClientSubnet, EdnsCode, EdnsOption};
use hickory_proto::rr::{DNSClass, Name, RData, Record, RecordType};

use crate::outages::{Outages, Standing};
use crate::queries::{Kind, Query};
use crate::sites::{ANCHOR, ANSWERS, CLUSTERS, SERVERS, SIGNED_ZONE, Version, address, cluster_of, servers_of};

pub struct Judge<'a> {
    outages: &'a Outages,
    key: DNSKEY,
}

pub struct Exchange<'a> {
    pub query: &'a Query,
    pub sent: Instant,
    /// The node's files when the query was sent, and when the reply came.
    pub versions: [Version; 2],
}

impl<'a> Judge<'a> {
    pub fn new(outages: &'a Outages, key_file: &str) -> Result<Self> {
        let (_, key) = key_file.split_once("DNSKEY 257 3 13 ").context("no ECDSA key in the key file")?;
        let key = data_encoding::BASE64.decode(key.split_whitespace().collect::<String>().as_bytes())?;
        Ok(Self { outages, key: DNSKEY::with_flags(257, PublicKeyBuf::new(key, Algorithm::ECDSAP256SHA256)) })
    }

    /// Returns the servers in a right reply.
    pub fn judge(&self, exchange: &Exchange, reply: &[u8]) -> Result<Vec<usize>> {
        let (query, reply) = (exchange.query, Message::from_vec(reply)?);
        check_header(query, &reply)?;
        check_subnet(query, &reply)?;
        self.check_signatures(query, &reply.answers)?;
        self.check_signatures(query, &reply.authorities)?;
        match query.kind {
            Kind::Serial | Kind::All => return self.check_steered(exchange, &reply),
            Kind::Static => {
                let (version, addresses) = addresses(exchange, &reply)?;
                ensure!(addresses == [version.static_address()], "not the address of {version:?}");
            }
            Kind::NoData | Kind::Missing => check_denial(query, &reply)?,
            Kind::Foreign => ensure!(reply.answers.is_empty() && reply.authorities.is_empty(), "records in a refusal"),
        }
        Ok(Vec::new())
    }

    fn check_steered(&self, exchange: &Exchange, reply: &Message) -> Result<Vec<usize>> {
        let (version, addresses) = addresses(exchange, reply)?;
        let server =
            |it: &IpAddr| (0..SERVERS).find(|&server| address(server) == *it).context("not a server's address");
        let servers = addresses.iter().map(server).collect::<Result<Vec<_>>>()?;
        let cluster = cluster_of(servers[0]);
        let mut standings = self.outages.standings(exchange.sent, &servers);
        standings[version.retired()] = Standing::Out;

        for (index, &server) in servers.iter().enumerate() {
            let address = address(server);
            ensure!(cluster_of(server) == cluster, "servers of two clusters");
            ensure!(!servers[..index].contains(&server), "{address} twice");
            ensure!(server != version.retired(), "{address} is not in {version:?}");
            ensure!(standings[server] != Standing::Out, "{address} is dead or drained, past the grace");
        }
        let mut up = servers_of(cluster).filter(|&server| standings[server] <= Standing::Up);
        if exchange.query.kind == Kind::Serial {
            let bounds = up.count().min(*ANSWERS.start())..=*ANSWERS.end();
            ensure!(bounds.contains(&servers.len()), "k is outside {bounds:?}");
        } else if let Some(missing) = up.find(|server| !servers.contains(server)) {
            bail!("{} works and is left out", address(missing));
        }
        if exchange.query.is_anchored && standings[servers_of(ANCHOR)].contains(&Standing::Settled) {
            ensure!(cluster == ANCHOR, "{} works and the rule prefers it", CLUSTERS[ANCHOR].0);
        }
        Ok(servers)
    }

    fn check_signatures(&self, query: &Query, section: &[Record]) -> Result<()> {
        let now = SystemTime::UNIX_EPOCH.elapsed()?.as_secs() as u32;
        let mut covered = Vec::new();
        for record in section {
            let RData::DNSSEC(DNSSECRData::RRSIG(signature)) = &record.data else { continue };
            let input = signature.input();
            self.key.verify_rrsig(&record.name, DNSClass::IN, signature, section.iter()).context("a bad signature")?;
            ensure!((input.sig_inception.get()..input.sig_expiration.get()).contains(&now), "a signature out of date");
            covered.push((&record.name, input.type_covered));
        }
        for record in data(section) {
            let has_signature = covered.contains(&(&record.name, record.record_type()));
            ensure!(has_signature == is_signed(query), "{} is signed: {has_signature}", record.record_type());
        }
        Ok(())
    }
}

fn check_header(query: &Query, reply: &Message) -> Result<()> {
    let (asked, header) = (&query.question.0, &reply.metadata);
    ensure!(header.id == asked.metadata.id && header.message_type == MessageType::Response, "not the reply");
    ensure!(
        reply.queries == asked.queries && reply.queries[0].name.eq_case(&asked.queries[0].name),
        "another question"
    );
    let code = match query.kind {
        Kind::Foreign => ResponseCode::Refused,
        // A signed denial is compact (RFC 9824).
        Kind::Missing if !is_signed(query) => ResponseCode::NXDomain,
        _ => ResponseCode::NoError,
    };
    ensure!(header.response_code == code, "the code should be {code:?}");
    ensure!(header.authoritative == (query.kind != Kind::Foreign), "the wrong AA flag");
    ensure!(!header.truncation && !header.recursion_available, "TC or RA is set");
    ensure!(reply.edns.is_some() == asked.edns.is_some(), "EDNS in only one of query and reply");
    Ok(())
}

fn check_subnet(query: &Query, reply: &Message) -> Result<()> {
    let (asked, echoed) = (subnet(&query.question.0), subnet(reply));
    let source = |subnet: &ClientSubnet| (subnet.addr(), subnet.source_prefix());
    ensure!(asked.map(source) == echoed.map(source), "the subnet should be {asked:?}");
    let Some(echoed) = echoed else { return Ok(()) };
    let scopes = match query.kind {
        // Any wider, and a resolver would apply the rule to the neighbours.
        Kind::Serial | Kind::All if query.is_anchored => echoed.source_prefix()..=32,
        Kind::Serial | Kind::All => 0..=if echoed.addr().is_ipv4() { 32 } else { 128 },
        _ => 0..=0,
    };
    ensure!(scopes.contains(&echoed.scope_prefix()), "the scope is outside {scopes:?}");
    Ok(())
}

fn check_denial(query: &Query, reply: &Message) -> Result<()> {
    ensure!(reply.answers.is_empty(), "an answer in a denial");
    let owner = |kind| reply.authorities.iter().find(|record| record.record_type() == kind).map(|record| &record.name);
    ensure!(owner(RecordType::SOA) == Some(&Name::from_ascii(format!("{}.", query.zone))?), "no SOA of the zone");
    ensure!(owner(RecordType::NSEC) == is_signed(query).then_some(&reply.queries[0].name), "not the NSEC that is due");
    Ok(())
}

/// There is at least one, and all come from one version of the files.
fn addresses(exchange: &Exchange, reply: &Message) -> Result<(Version, Vec<IpAddr>)> {
    let ttl = data(&reply.answers).next().context("no answer")?.ttl;
    let version = exchange.versions.into_iter().find(|version| version.ttl() == ttl);
    let version = version.with_context(|| format!("the TTL is not that of {:?}", exchange.versions))?;
    let address = |record: &Record| {
        ensure!(record.name == reply.queries[0].name && record.ttl == ttl, "another owner or TTL");
        record.data.ip_addr().context("not an address")
    };
    Ok((version, data(&reply.answers).map(address).collect::<Result<_>>()?))
}

fn is_signed(query: &Query) -> bool {
    query.wants_signatures && query.zone == SIGNED_ZONE
}

/// The records that are no signatures.
fn data(section: &[Record]) -> impl Iterator<Item = &Record> {
    section.iter().filter(|record| record.record_type() != RecordType::RRSIG)
}

fn subnet(message: &Message) -> Option<&ClientSubnet> {
    match message.edns.as_ref()?.option(EdnsCode::Subnet)? {
        EdnsOption::Subnet(subnet) => Some(subnet),
        _ => None,
    }
}
