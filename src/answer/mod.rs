//! Turns the bytes of a query into the bytes of its reply and one typed outcome, with no socket, clock or lock.
//! Only the making of a signature allocates.

mod challenges;
mod cookie;
mod facts;
mod lookup;
mod opt;
mod outcome;
mod query;
mod rate_limit;
mod steer;
mod subnet;
#[cfg(test)]
mod tests;
mod verdict;
mod wire;
mod writer;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
pub use challenges::Challenges;
pub use cookie::CookieSecrets;
use cookie::ServerCookie;
pub use facts::Facts;
use lookup::Lookup;
pub use opt::MAX_UDP_PAYLOAD;
use opt::Opt;
pub use outcome::{CookieState, DropReason, Outcome, Rcode, Replied};
pub use query::Asked;
use query::{Query, Question};
use rate_limit::Allowance;
pub use rate_limit::RateLimiter;
pub use steer::{Alias, Ask, Chosen, Steer, Steered};
use verdict::{Reason, Verdict};
use wire::{HEADER_LENGTH, class, flag};
use writer::Writer;

use crate::dnssec::Signing;
use crate::zone::{Catalog, RecordType, WireName};

/// Every client takes this much (RFC 1035 §2.3.4). It holds any question with our OPT record.
const MIN_PAYLOAD: usize = 512;

/// What replies are made from, apart from steering.
#[derive(Clone)]
pub struct Authority {
    pub catalog: Arc<Catalog>,
    pub additions: Arc<Additions>,
    /// What NSID (RFC 5001) answers; `None` leaves the option unanswered.
    pub nsid: Option<String>,
    pub cookie_secrets: CookieSecrets,
    /// Whether a CNAME to a steered name in the same zone is followed, or sent alone.
    pub follow_steered_cname: bool,
    /// Shared by all workers; `None` is no limit.
    pub rate_limiter: Option<Arc<RateLimiter>>,
}

/// What is added to the zones while they are served. It outlives a reload.
pub struct Additions {
    pub signing: Signing,
    pub challenges: ArcSwap<Challenges>,
}

impl Additions {
    /// `clock` gives the time since the Unix epoch, for the budget of signatures.
    pub fn new(clock: fn() -> Duration) -> Arc<Self> {
        Arc::new(Self { signing: Signing::new(clock), challenges: ArcSwap::default() })
    }
}

/// One packet as it arrived.
#[derive(Debug, Clone, Copy)]
pub struct Request<'a> {
    pub bytes: &'a [u8],
    pub peer: IpAddr,
    pub transport: Transport,
    /// Unix seconds.
    pub now: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
    Tls,
    Https,
    Quic,
}

/// Writes the reply to `request` at the start of `buffer`, without TCP's length prefix.
pub fn answer(authority: &Authority, steer: &mut impl Steer, request: Request, buffer: &mut [u8]) -> Outcome {
    let replied = Query::parse(request.bytes).and_then(|query| {
        let resolver = request.peer.to_canonical();
        let cookie = query.edns.as_ref().and_then(|edns| edns.cookie);
        let (cookie, server_cookie) =
            cookie.map(|it| authority.cookie_secrets.exchange(it, resolver, request.now)).unzip();
        let cookie = cookie.unwrap_or(CookieState::Absent);
        // A handshake or a valid cookie proves the source address.
        let may_be_forged = request.transport == Transport::Udp && cookie != CookieState::Valid;
        let limiter = authority.rate_limiter.as_ref().filter(|_| may_be_forged);
        let slipped = match limiter.map_or(Allowance::Answer, |limiter| limiter.charge(resolver, request.now)) {
            Allowance::Answer => false,
            Allowance::Slip => true,
            Allowance::Nothing => return Err(DropReason::RateLimit),
        };
        let sender = Sender { resolver, cookie, server_cookie, slipped };
        reply(authority, steer, &request, sender, &query, buffer).ok_or(DropReason::NoRoom)
    });
    replied.map_or_else(Outcome::Dropped, Outcome::Replied)
}

/// The address that a query would be steered by, as far as the query alone tells.
#[inline]
pub fn client_of(query: &[u8], peer: IpAddr) -> IpAddr {
    Query::parse(query).ok().and_then(|query| query.subnet()?.client()).unwrap_or(peer)
}

/// What is settled about the source of a query before its question is looked at.
struct Sender {
    resolver: IpAddr,
    cookie: CookieState,
    server_cookie: Option<ServerCookie>,
    /// Whether it is past the rate limit, and gets only a truncated reply.
    slipped: bool,
}

/// `None` if the buffer is too small.
#[inline]
fn reply(
    authority: &Authority,
    steer: &mut impl Steer,
    request: &Request,
    Sender { resolver, cookie, server_cookie, slipped }: Sender,
    query: &Query,
    buffer: &mut [u8],
) -> Option<Replied> {
    let limit = size_limit(query, request.transport).min(buffer.len());
    let buffer = buffer.get_mut(..limit).filter(|_| limit >= MIN_PAYLOAD)?;
    let echoed = query.question.map_or(&[][..], |question| question.bytes);
    let mut length = HEADER_LENGTH + echoed.len();
    buffer.get_mut(HEADER_LENGTH..length)?.copy_from_slice(echoed);

    let nsid = authority.nsid.as_deref().filter(|_| !slipped).map(str::as_bytes);
    let opt = query.edns.as_ref().map(|edns| Opt::new(edns, server_cookie, nsid, limit - length));

    let (verdict, mut counts) = match screen(query, request.transport, cookie) {
        Err(verdict) => (Verdict { truncated: slipped, ..verdict }, [0; 3]),
        Ok(_) if slipped => (Verdict { truncated: true, ..Verdict::new(Rcode::NoError) }, [0; 3]),
        Ok(question) => {
            let lookup = Lookup {
                catalog: &authority.catalog,
                signing: &authority.additions.signing,
                challenges: &authority.additions.challenges,
                follow_steered_cname: authority.follow_steered_cname,
                name: &WireName::new(question.name)?,
                record_type: question.record_type,
                resolver,
                subnet: query.subnet(),
                dnssec_ok: query.edns.as_ref().is_some_and(|edns| edns.dnssec_ok),
                compact_ok: query.edns.as_ref().is_some_and(|edns| edns.compact_ok),
                is_udp: request.transport == Transport::Udp,
                now: request.now,
            };
            let room = buffer.get_mut(..limit - opt.as_ref().map_or(0, Opt::length))?;
            let mut writer = Writer::new(room, length, question.name);
            let verdict = lookup.run(steer, &mut writer);
            length = writer.length();
            (verdict, writer.counts())
        }
    };
    if let Some(opt) = &opt {
        let start = length;
        length += opt.write(&verdict, buffer.get_mut(length..)?)?;
        // In the clear, padding hides nothing and only amplifies (RFC 7830 §6).
        if opt.wants_padding() && matches!(request.transport, Transport::Tls | Transport::Https | Transport::Quic) {
            length = opt::pad(buffer, start, length).unwrap_or(length);
        }
        counts[2] += 1;
    }
    *buffer.first_chunk_mut()? = header(query, &verdict, counts);
    Some(Replied {
        length: length as u16,
        rcode: verdict.rcode,
        query_type: query.question.map(|question| question.record_type),
        steered: verdict.steered,
        referred: verdict.referred,
        gave_https: verdict.gave_https,
        truncated: verdict.truncated,
        slipped,
        had_subnet: query.subnet().is_some(),
        cookie,
    })
}

#[inline]
fn size_limit(query: &Query, transport: Transport) -> usize {
    match (transport, &query.edns) {
        (Transport::Tcp | Transport::Tls | Transport::Https | Transport::Quic, _) => usize::from(u16::MAX),
        (Transport::Udp, Some(edns)) => usize::from(edns.payload_size).clamp(MIN_PAYLOAD, MAX_UDP_PAYLOAD),
        (Transport::Udp, None) => MIN_PAYLOAD,
    }
}

/// The question to look up, or the verdict on a query that needs no lookup.
#[inline]
fn screen<'a>(query: &Query<'a>, transport: Transport, cookie: CookieState) -> Result<Question<'a>, Verdict> {
    let is_ordinary = query.flags & flag::OPCODE == 0;
    // Another opcode may have another layout, so its message is not called malformed.
    if query.is_malformed && is_ordinary {
        return Err(Verdict::new(Rcode::FormErr));
    }
    if query.edns.as_ref().is_some_and(|edns| edns.version != 0) {
        return Err(Verdict::new(Rcode::BadVers));
    }
    if !is_ordinary {
        return Err(Verdict::because(Rcode::NotImp, Reason::NotSupported));
    }
    let Some(question) = query.question else {
        // A query without a question may still ask for a cookie (RFC 7873 §5.4).
        return Err(Verdict::new(match cookie {
            CookieState::Absent => Rcode::FormErr,
            CookieState::Invalid => Rcode::BadCookie,
            CookieState::ClientOnly | CookieState::Valid => Rcode::NoError,
        }));
    };
    // There is no such thing as AXFR over UDP (RFC 5936 §4.2).
    if question.record_type == RecordType::AXFR && transport == Transport::Udp {
        return Err(Verdict::because(Rcode::NotImp, Reason::NotSupported));
    }
    let is_transfer = matches!(question.record_type, RecordType::AXFR | RecordType::IXFR);
    if is_transfer || !matches!(question.class, class::INTERNET | class::ANY) {
        return Err(Verdict::because(Rcode::Refused, Reason::NotSupported));
    }
    Ok(question)
}

#[inline]
fn header(query: &Query, verdict: &Verdict, [answers, authorities, additionals]: [u16; 3]) -> [u8; HEADER_LENGTH] {
    let flags = flag::RESPONSE
        | query.flags & (flag::OPCODE | flag::RECURSION_DESIRED)
        | if verdict.authoritative { flag::AUTHORITATIVE } else { 0 }
        | if verdict.truncated { flag::TRUNCATED } else { 0 }
        | u16::from(verdict.rcode.code() & 0xf);
    let words = [query.id, flags, u16::from(query.question.is_some()), answers, authorities, additionals];
    std::array::from_fn(|at| words[at / 2].to_be_bytes()[at % 2])
}
