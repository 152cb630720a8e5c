//! Reads MaxMind-format databases of places and of autonomous systems.

use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::{mem, thread};

use foldhash::HashMap;
use ipnetwork::IpNetwork;
use maxminddb::{LookupResult, MaxMindDbError, Reader, WithinOptions};

use super::network::Origin;
use super::record::{AsnRecord, GeoRecord, Regions};
use super::sources::Geo;
use super::space::{IPV4_FIRST, IPV4_LAST, Runs, bounds, first_block, position};
use crate::config::{NamedFile, Prefix};
use crate::input::{Diagnostic, ReadError, read_bytes};

/// Paid databases with every field come to about a gigabyte.
const MAX_FILE_SIZE: u64 = 4 << 30;

/// A tree has one leaf more than it has nodes. Some writers share subtrees, but a damaged file that does so
/// can have 2^128 leaves.
const MAX_LEAVES_PER_NODE: u64 = 16;

/// Enough changes to make handing them over cheap, and few enough to stay in the processor's cache.
const BATCH: usize = 1024;

/// Enough that neither thread waits when the other is briefly slow.
const WAITING_BATCHES: usize = 16;

/// The IPv6 ranges that are read. The gaps are where databases repeat IPv4: `::/80`, Teredo and 6to4.
const IPV6_RANGES: [(u128, u128); 3] =
    [(IPV4_LAST + 1, (0x2001 << 112) - 1), (0x2001_0001 << 96, (0x2002 << 112) - 1), (0x2003 << 112, u128::MAX)];

pub fn read_geo(file: &NamedFile) -> Result<Geo, Diagnostic> {
    let read = || {
        let reader = open(file)?;
        let mut geo = Geo::new(Origin::Database(Arc::from(&*file.path)), reader.metadata().build_time().ok());
        let mut regions = Regions::default();
        let runs = flatten(&reader, Geo::NOWHERE, |found| {
            Ok(geo.add(found.decode::<GeoRecord>()?.unwrap_or_default().place(&mut regions)))
        })?;
        if geo.places.iter().all(|place| place.location.is_none()) {
            return Err(Fault::Lacks("places", "a city or country database"));
        }
        Ok(Geo { runs, ..geo })
    };
    read().map_err(|fault| fault.at(file))
}

/// Keeps only the autonomous systems that are `wanted`.
pub fn read_asns(file: &NamedFile, wanted: impl Fn(u32) -> bool) -> Result<Runs<Option<u32>>, Diagnostic> {
    let read = || {
        let mut has_any = false;
        let runs = flatten(&open(file)?, None, |found| {
            let asn = found.decode::<AsnRecord>()?.and_then(|record| record.asn());
            has_any |= asn.is_some();
            Ok(asn.filter(|&asn| wanted(asn)))
        })?;
        if has_any { Ok(runs) } else { Err(Fault::Lacks("AS numbers", "an ASN database")) }
    };
    read().map_err(|fault| fault.at(file))
}

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error("the file is empty")]
    Empty,
    #[error("the file is compressed")]
    Compressed,
    #[error(transparent)]
    Damaged(#[from] MaxMindDbError),
    #[error("its search tree does not end")]
    Endless,
    #[error("it holds no {0}")]
    Lacks(&'static str, &'static str),
}

impl Fault {
    fn at(self, file: &NamedFile) -> Diagnostic {
        let help = match &self {
            Self::Read(error) => return Diagnostic::error(error.to_string()).at(&file.span),
            Self::Compressed => "unpack it and name the .mmdb file".to_owned(),
            Self::Lacks(_, kind) => format!("expected {kind}, such as GeoLite2's or DB-IP's"),
            Self::Damaged(MaxMindDbError::Decoding { .. }) => {
                "expected records such as GeoLite2's or DB-IP's; if it is one of theirs, download it again".to_owned()
            }
            Self::Empty | Self::Damaged(_) | Self::Endless => {
                "expected a whole .mmdb file; download it again".to_owned()
            }
        };
        Diagnostic::error(format!("cannot use the database {}: {self}", file.path.display())).at(&file.span).help(help)
    }
}

/// The file is read and not mapped, since updaters overwrite it in place.
fn open(file: &NamedFile) -> Result<Reader<Vec<u8>>, Fault> {
    let bytes = read_bytes(&file.path, MAX_FILE_SIZE)?;
    let otherwise = match bytes[..] {
        [] => Some(Fault::Empty),
        [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4, ..] => Some(Fault::Compressed),
        _ => None,
    };
    Reader::from_source(bytes).map_err(|error| otherwise.unwrap_or(error.into()))
}

/// The record, if any, of the addresses from a position on.
type Change<'a> = (u128, Option<LookupResult<'a, Vec<u8>>>);

/// Calls `decode` once for each record however many prefixes share it. Walking the tree takes about as long as
/// decoding, so it has a thread of its own.
fn flatten<'a, T: Copy + PartialEq>(
    reader: &'a Reader<Vec<u8>>,
    absent: T,
    mut decode: impl FnMut(&LookupResult<'a, Vec<u8>>) -> Result<T, MaxMindDbError>,
) -> Result<Runs<T>, Fault> {
    // The size limit keeps offsets within 32 bits, which halves the table.
    let offset = |found: &LookupResult<_>| found.offset().map(|offset| offset as u32);
    let mut decoded: HashMap<u32, T> = HashMap::default();
    let mut runs = Runs::new(absent);
    thread::scope(|scope| {
        let (sender, receiver) = mpsc::sync_channel(WAITING_BATCHES);
        scope.spawn(move || {
            if let Err(fault) = walk(reader, &sender) {
                _ = sender.send(Err(fault));
            }
        });
        for batch in receiver {
            let batch = batch?;
            // In a loop of their own, the cache misses of these lookups overlap.
            let known: Vec<_> =
                batch.iter().map(|(_, found)| decoded.get(&offset(found.as_ref()?)?).copied()).collect();
            for ((start, found), known) in batch.iter().zip(known) {
                let value = match (known, found.as_ref().and_then(|found| Some((found, offset(found)?)))) {
                    (Some(known), _) => known,
                    (None, None) => absent,
                    (None, Some((found, offset))) => match decoded.entry(offset) {
                        Entry::Occupied(known) => *known.get(),
                        Entry::Vacant(new) => *new.insert(decode(found)?),
                    },
                };
                runs.set_from(*start, value);
            }
        }
        Ok(runs)
    })
}

/// Sends the changes in rising order, for as long as anyone listens.
fn walk<'a>(reader: &'a Reader<Vec<u8>>, sender: &SyncSender<Result<Vec<Change<'a>>, Fault>>) -> Result<(), Fault> {
    // With these options the iterator skips nothing, so counting its leaves bounds its work.
    let options = WithinOptions::default().include_networks_without_data().include_aliased_networks();
    let blocks = blocks(reader.metadata().ip_version == 6);
    let mut allowance = MAX_LEAVES_PER_NODE * u64::from(reader.metadata().node_count) + blocks.len() as u64;
    let mut batch = Vec::new();
    for block in blocks {
        let (first, last) = bounds(block.ip(), block.prefix());
        let mut previous = None;
        for found in reader.within(block, options)? {
            let found = found?;
            allowance = allowance.checked_sub(1).ok_or(Fault::Endless)?;
            // The first leaf may be wider than the block.
            let start = match previous.replace(found.offset()) {
                None => first,
                Some(previous) if previous == found.offset() => continue,
                Some(_) => position(found.network()?.ip()),
            };
            batch.push((start, Some(found)));
            if batch.len() >= BATCH && sender.send(Ok(mem::replace(&mut batch, Vec::with_capacity(BATCH)))).is_err() {
                return Ok(());
            }
        }
        batch.extend(last.checked_add(1).map(|after| (after, None)));
    }
    _ = sender.send(Ok(batch));
    Ok(())
}

/// The blocks to walk, in rising order.
fn blocks(has_ipv6: bool) -> Vec<IpNetwork> {
    let mut blocks = vec![first_block(IPV4_FIRST, IPV4_LAST)];
    for (first, last) in IPV6_RANGES.into_iter().filter(|_| has_ipv6) {
        let after = |block: &Prefix| {
            let (_, end) = bounds(block.address(), block.length());
            (end < last).then(|| first_block(end + 1, last))
        };
        blocks.extend(std::iter::successors(Some(first_block(first, last)), after));
    }
    blocks.into_iter().filter_map(|block| IpNetwork::new(block.address(), block.length()).ok()).collect()
}
