//! Reads the operator's tables: geofeeds (RFC 8805), networks files and latency files.

use std::sync::Arc;

use foldhash::HashMap;

use super::citations::Citations;
use super::gazetteer;
use super::network::Origin;
use super::place::{self, Place, Region};
use super::record::parse_asn;
use super::score::{MAX_ROUND_TRIP_MS, Measurement, Score};
use super::sources::{Latency, Row, Sources};
use crate::config::{ClusterId, Config, Location, NamedFile, Prefix, nearest};
use crate::input::{Cell, Column, Diagnostic, Diagnostics, MAX_TABLE_BYTES, Source, read_source, read_table};

const COUNTRY: Column = Column::optional("country", &["country_code", "country_iso_code", "alpha2code", "cc"]);
const REGION: Column = Column::optional("region", &["region_code", "state", "subdivision", "province"]);

const GEOFEED: [Column; 5] = [
    Column::PREFIX,
    COUNTRY.in_every_header(),
    REGION,
    Column::optional("city", &[]),
    Column::optional("postal_code", &["postal", "zip"]),
];

const NETWORKS: [Column; 6] = [
    Column::PREFIX,
    Column::optional("lat", &["latitude"]),
    Column::optional("lon", &["longitude", "lng", "long"]),
    COUNTRY,
    REGION,
    Column::optional("asn", &["as", "as_number", "autonomous_system_number"]),
];

const LATENCY: [Column; 4] = [
    Column::PREFIX,
    Column::required("cluster", &["site", "pop"]),
    Column::required("rtt_ms", &["rtt", "latency", "latency_ms", "ms"]),
    Column::optional("loss", &["packet_loss"]),
];

pub fn read_tables(config: &Config, sources: &mut Sources, diagnostics: &mut Diagnostics) {
    sources.rows = read_rows(config, &mut sources.citations, diagnostics);
    sources.latency = read_latency(config, &mut sources.citations, diagnostics);
}

/// The rows of all geofeeds and then of all networks files, since a later row beats an earlier one for the same prefix.
fn read_rows(config: &Config, citations: &mut Citations, diagnostics: &mut Diagnostics) -> Vec<Row> {
    let mut reader = RowReader::default();
    for (position, file) in (0..).zip(&config.map.geofeeds) {
        if let Some(source) = open(file, diagnostics) {
            reader.read_geofeed(&source, position, citations, diagnostics);
        }
    }
    for file in &config.map.networks {
        if let Some(source) = open(file, diagnostics) {
            reader.read_networks(&source, diagnostics);
        }
    }
    reader.rows
}

/// Of two rows for the same prefix and cluster, the later wins.
fn read_latency(config: &Config, citations: &mut Citations, diagnostics: &mut Diagnostics) -> Latency {
    let mut rows = Vec::new();
    for file in &config.map.latency {
        let Some(source) = open(file, diagnostics) else { continue };
        let mut lines = LineCounter::new(&source);
        citations.start_file(&source.path);
        read_table(&source, &LATENCY, diagnostics, |[prefix, cluster, round_trip, loss], _| {
            let line = lines.line_at(prefix.offset());
            let (prefix, cluster) = (prefix.parse()?, cluster_named(config, &cluster)?);
            let round_trip = Score::from_milliseconds(round_trip.milliseconds(0.0..=MAX_ROUND_TRIP_MS)?);
            let loss = loss.filled().map_or(Ok(0.0), share)?;
            citations.add(prefix, Some(cluster), line);
            rows.push((prefix, (cluster, Measurement { round_trip, loss })));
            Ok(())
        });
    }
    rows.reverse();
    rows.sort_by_key(|&(prefix, (cluster, _))| (prefix, cluster));
    rows.dedup_by_key(|&mut (prefix, (cluster, _))| (prefix, cluster));
    rows.chunk_by(|a, b| a.0 == b.0).map(|rows| (rows[0].0, rows.iter().map(|row| row.1).collect())).collect()
}

#[derive(Default)]
struct RowReader {
    rows: Vec<Row>,
    regions: HashMap<([u8; 2], String), Option<Arc<Region>>>,
}

impl RowReader {
    /// A feed is somebody else's file, so a bad row is only skipped (RFC 8805 §2.1.3).
    fn read_geofeed(
        &mut self,
        source: &Arc<Source>,
        position: u32,
        citations: &mut Citations,
        diagnostics: &mut Diagnostics,
    ) {
        let origin = Origin::Geofeed(Arc::new(source.path.clone()));
        let (before, mut skipped, mut misread_city) = (self.rows.len(), 0, None);
        let mut lines = LineCounter::new(source);
        citations.start_file(&source.path);
        read_table(source, &GEOFEED, diagnostics, |[prefix, country, region, city, _], diagnostics| {
            let block = prefix.parse::<Prefix>().map_err(|_| (&prefix, "prefix"));
            let mut place = || self.place(&country, &region, diagnostics).map_err(|_| (&country, "country"));
            match block.and_then(|block| Ok((block, place()?))) {
                Ok((block, mut place)) => {
                    citations.add(block, None, lines.line_at(prefix.offset()));
                    place.location = gazetteer::city(&place, city.text());
                    if place.location.is_none() && source.is_doubtful(city.text()) {
                        misread_city.get_or_insert_with(|| city.span());
                    }
                    let (has_city, place) = (place.location.is_some(), gazetteer::complete(place));
                    self.rows.push(Row {
                        prefix: block,
                        place,
                        asn: None,
                        origin: origin.clone(),
                        geofeed: Some(position),
                        has_city,
                    });
                }
                Err((cell, column)) => {
                    skipped += 1;
                    let warning = Diagnostic::warning(format!("this row is skipped: its {column} is invalid"));
                    diagnostics.push(warning.at(&cell.span()));
                }
            }
            Ok(())
        });
        if let Some(span) = misread_city {
            let warning = Diagnostic::warning("this city is not known, perhaps because the file is not valid UTF-8");
            diagnostics.push(warning.at(&span).help("save the file as UTF-8"));
        }
        if skipped > 0 && self.rows.len() == before {
            let error = Diagnostic::error("no row of this geofeed can be used").in_file(&source.path);
            diagnostics.push(error.help("the columns are prefix, country, region, city (RFC 8805)"));
        }
    }

    fn read_networks(&mut self, source: &Arc<Source>, diagnostics: &mut Diagnostics) {
        let path = Arc::new(source.path.clone());
        let mut lines = LineCounter::new(source);
        let mut listed = Vec::new();
        read_table(source, &NETWORKS, diagnostics, |[cell, north, east, country, region, asn], diagnostics| {
            let (prefix, line) = (cell.parse()?, lines.line_at(cell.offset()));
            let mut place = self.place(&country, &region, diagnostics)?;
            place.location = coordinates(&north, &east)?;
            if place.location == Some(Location { latitude: 0.0, longitude: 0.0 }) {
                let help =
                    if place.country.is_some() { "the country is used instead" } else { "it is used as written" };
                diagnostics.push(Diagnostic::warning("0,0 is open sea").at(&north.span()).help(help));
                place.location.take_if(|_| place.country.is_some());
            }
            if place.location.is_none() && place.country.is_none() {
                return Err(Diagnostic::error("this row has no place")
                    .at(&cell.span())
                    .help("give lat and lon, or a country"));
            }
            let number = |asn: &Cell| {
                parse_asn(asn.text()).ok_or_else(|| asn.invalid("expected a number such as 3320 or AS3320"))
            };
            let asn = asn.filled().map(number).transpose()?;
            listed.push((prefix, line, cell.offset() as u32, cell.text().len() as u32));
            let origin = Origin::NetworksFile { path: Arc::clone(&path), line };
            self.rows.push(Row {
                prefix,
                place: gazetteer::complete(place),
                asn,
                origin,
                geofeed: None,
                has_city: false,
            });
            Ok(())
        });
        warn_of_repeats(source, listed, diagnostics);
    }

    /// `ZZ` is the code for no country. A region such as `US-CA` stands for its country too.
    fn place(&mut self, country: &Cell, region: &Cell, diagnostics: &mut Diagnostics) -> Result<Place, Diagnostic> {
        let known = |text: &str| place::code(text).filter(|&code| gazetteer::is_country(code));
        let code = match country.text() {
            "ZZ" | "zz" => return Ok(Place::default()),
            "" if region.text().is_empty() => return Ok(Place::default()),
            "" => region.text().split_once('-').and_then(|(code, _)| known(code)),
            text => known(text),
        };
        let code = code.ok_or_else(|| country.invalid("expected a two-letter ISO 3166 code such as DE, GB or US"))?;
        let entry = self.regions.entry((code, region.text().to_owned()));
        let region = entry.or_insert_with(|| {
            let found = gazetteer::region(code, [region.text()]);
            if found.is_some() && !gazetteer::is_region(code, region.text()) {
                let message = format!("{} has no known region {:?}", code.escape_ascii(), region.text());
                let help = "write an ISO 3166-2 code such as US-CA; rows without coordinates get the country's centre";
                diagnostics.push(Diagnostic::warning(message).at(&region.span()).help(help));
            }
            found
        });
        Ok(Place { country: Some(code), region: region.clone(), ..Place::default() })
    }
}

/// `listed` has each row's prefix and line, and the offset and length of its cell.
fn warn_of_repeats(source: &Arc<Source>, mut listed: Vec<(Prefix, u32, u32, u32)>, diagnostics: &mut Diagnostics) {
    listed.sort_unstable();
    let mut repeats: Vec<_> = listed.array_windows().filter(|[earlier, later]| earlier.0 == later.0).collect();
    repeats.sort_unstable_by_key(|[_, later]| later.1);
    for &[(_, earlier, ..), (prefix, _, offset, length)] in repeats {
        let warning = Diagnostic::warning(format!("{prefix} is also on line {earlier}"));
        diagnostics
            .push(warning.at(&source.span(offset as usize..(offset + length) as usize)).help("the later row is used"));
    }
}

/// Counts on from the last row, as counting from the top for each would take quadratic time.
struct LineCounter<'a> {
    text: &'a [u8],
    offset: usize,
    line: u32,
}

impl<'a> LineCounter<'a> {
    fn new(source: &'a Source) -> Self {
        Self { text: source.text.as_bytes(), offset: 0, line: 1 }
    }

    fn line_at(&mut self, offset: usize) -> u32 {
        self.line += self.text[self.offset..offset].iter().filter(|&&byte| byte == b'\n').count() as u32;
        self.offset = offset;
        self.line
    }
}

fn open(file: &NamedFile, diagnostics: &mut Diagnostics) -> Option<Arc<Source>> {
    let source = read_source(&file.path, MAX_TABLE_BYTES);
    let source = source.map_err(|error| diagnostics.push(Diagnostic::error(error.to_string()).at(&file.span))).ok()?;
    if source.text.trim().is_empty() {
        diagnostics.push(Diagnostic::warning(format!("{} is empty", file.path.display())).at(&file.span));
    }
    Some(source)
}

fn coordinates(north: &Cell, east: &Cell) -> Result<Option<Location>, Diagnostic> {
    if north.text().is_empty() && east.text().is_empty() {
        return Ok(None);
    }
    let degrees = |cell: &Cell, most: f64| cell.number(-most..=most, |unit| (unit == "°").then_some(1.0));
    Ok(Some(Location { latitude: degrees(north, 90.0)?, longitude: degrees(east, 180.0)? }))
}

/// `0.02` or `2%`.
fn share(cell: &Cell) -> Result<f64, Diagnostic> {
    let is_percent = |unit: &str| ["%", "percent", "pct"].iter().any(|word| word.eq_ignore_ascii_case(unit));
    let share = cell.number(0.0..=1.0, |unit| is_percent(unit).then_some(0.01));
    share.map_err(|_| cell.invalid("expected a share from 0 to 1, or a percentage such as 2%"))
}

fn cluster_named(config: &Config, cell: &Cell) -> Result<ClusterId, Diagnostic> {
    let name = cell.text();
    let found = config.clusters.binary_search_by(|cluster| cluster.name.as_str().cmp(name));
    found.map(ClusterId::from_index).map_err(|_| {
        let error = Diagnostic::error(format!("unknown cluster {name:?}")).at(&cell.span());
        match nearest(name, config.clusters.iter().map(|cluster| cluster.name.as_str())) {
            Some(meant) => error.help(format!("did you mean {meant:?}?")),
            None => error,
        }
    })
}
