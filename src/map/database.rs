//! Reads MaxMind-format databases of places and of autonomous systems.

use std::collections::BTreeSet;
use std::collections::hash_map::Entry;
use std::net::Ipv6Addr;
use std::path::Path;
use std::sync::Arc;

use foldhash::HashMap;
use maxminddb::{LookupResult, MaxMindDbError, Reader};

use super::leaves::{self, Endless, Pointer};
use super::network::Origin;
use super::packed::Packed;
use super::record::{AsnRecord, GeoRecord, Regions};
use super::sources::Geo;
use super::space::Runs;
use crate::config::NamedFile;
use crate::input::{Diagnostic, ReadError, read_bytes};

/// Paid databases with every field come to about a gigabyte.
const MAX_FILE_SIZE: u64 = 4 << 30;

/// Enough changes for their cache misses to overlap, and few enough to stay in the processor's cache.
const BATCH: usize = 1024;

pub fn read_geo(file: &NamedFile) -> Result<Geo, Diagnostic> {
    let read = || {
        let bytes = read_bytes(&file.path, MAX_FILE_SIZE)?;
        let reader = open(&bytes)?;
        let mut geo = Geo::new(Origin::Database(Arc::new(file.path.clone())), reader.metadata().build_time().ok());
        let (mut regions, mut runs) = (Regions::default(), Packed::new(Geo::NOWHERE));
        flatten(
            &bytes,
            &reader,
            Geo::NOWHERE,
            |start, place| runs.set_from(start, place),
            |found| Ok(geo.add(found.decode::<GeoRecord>()?.unwrap_or_default().place(&mut regions))),
        )?;
        if geo.places.iter().all(|place| place.location.is_none()) {
            return Err(Fault::Lacks("places", "a city or country database"));
        }
        Ok(Geo { runs, ..geo })
    };
    read().map_err(|fault| fault.at(file))
}

/// Each list of codes that some record has, as [`GeoRecord::codes`] gives it.
pub fn place_codes(path: &Path) -> Result<Vec<Vec<String>>, impl std::error::Error> {
    let bytes = read_bytes(path, MAX_FILE_SIZE)?;
    let (reader, mut lists) = (open(&bytes)?, BTreeSet::new());
    flatten(
        &bytes,
        &reader,
        false,
        |_, _| {},
        |found| Ok(lists.insert(found.decode::<GeoRecord>()?.unwrap_or_default().codes())),
    )?;
    if lists.iter().all(Vec::is_empty) {
        return Err(Fault::Lacks("places", "a city or country database"));
    }
    Ok(lists.into_iter().map(|codes| codes.into_iter().map(str::to_owned).collect()).collect())
}

/// Keeps only the autonomous systems that are `wanted`.
pub fn read_asns(file: &NamedFile, wanted: impl Fn(u32) -> bool) -> Result<Runs<Option<u32>>, Diagnostic> {
    let read = || {
        let bytes = read_bytes(&file.path, MAX_FILE_SIZE)?;
        let (mut has_any, mut runs) = (false, Runs::new(None));
        let keep = |start, asn| runs.set_from(start, asn);
        flatten(&bytes, &open(&bytes)?, None, keep, |found| {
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
    #[error(transparent)]
    Endless(#[from] Endless),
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
            Self::Empty | Self::Damaged(_) | Self::Endless(_) => {
                "expected a whole .mmdb file; download it again".to_owned()
            }
        };
        Diagnostic::error(format!("cannot use the database {}: {self}", file.path.display())).at(&file.span).help(help)
    }
}

/// The file is read and not mapped, since updaters overwrite it in place.
fn open(bytes: &[u8]) -> Result<Reader<&[u8]>, Fault> {
    Reader::from_source(bytes).map_err(|error| match bytes {
        [] => Fault::Empty,
        [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4, ..] => Fault::Compressed,
        _ => error.into(),
    })
}

/// Calls `keep` wherever the record changes, and `decode` once for each record however many prefixes share it.
fn flatten<'a, T: Copy>(
    bytes: &[u8],
    reader: &'a Reader<&'a [u8]>,
    absent: T,
    mut keep: impl FnMut(u128, T),
    mut decode: impl FnMut(&LookupResult<'a, &'a [u8]>) -> Result<T, MaxMindDbError>,
) -> Result<(), Fault> {
    let mut decoded: HashMap<Pointer, T> = HashMap::default();
    let mut flush = |batch: &mut Vec<(u128, Option<Pointer>)>| {
        // In a loop of their own, the cache misses of these lookups overlap.
        let known = |&(_, record): &(_, Option<_>)| record.map_or(Some(absent), |it| decoded.get(&it).copied());
        let known: Vec<_> = batch.iter().map(known).collect();
        for ((start, record), known) in batch.drain(..).zip(known) {
            let value = match (known, record) {
                (None, Some(record)) => match decoded.entry(record) {
                    Entry::Occupied(known) => *known.get(),
                    Entry::Vacant(new) => {
                        *new.insert(decode(&reader.lookup(Ipv6Addr::from_bits(start).to_canonical())?)?)
                    }
                },
                _ => known.unwrap_or(absent),
            };
            keep(start, value);
        }
        Ok(())
    };
    let mut batch = Vec::with_capacity(BATCH);
    leaves::walk(bytes, reader.metadata(), |start, record| {
        batch.push((start, record));
        if batch.len() == BATCH { flush(&mut batch) } else { Ok::<_, Fault>(()) }
    })?;
    flush(&mut batch)
}
