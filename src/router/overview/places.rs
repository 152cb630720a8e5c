//! Gathers demand into few enough places to draw.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use schemars::JsonSchema;
use serde::Serialize;

use crate::config::{ClusterId, Location};
use crate::map::Place;

/// Cells of 16 degrees cover the Earth in fewer.
const MAX_PLACES: usize = 300;

/// Degrees north and east.
#[derive(Debug, Clone, Copy, Serialize, JsonSchema)]
pub struct Coordinates {
    latitude: f64,
    longitude: f64,
}

/// The demand from one cell of a grid.
#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct DemandPlace {
    /// The region and country of its largest part.
    name: Option<String>,
    /// The centre of its demand.
    location: Coordinates,
    demand: f64,
    /// The part that is not at its first choice.
    spilled: f64,
    /// Where most of it is seated.
    cluster: Option<String>,
}

pub(super) struct Grid<'a> {
    /// How often the side of a cell was doubled, from one degree.
    doublings: u32,
    cells: HashMap<[u16; 2], Cell<'a>>,
    pub unlocated: f64,
}

#[derive(Default)]
struct Cell<'a> {
    demand: f64,
    spilled: f64,
    /// Latitude and longitude, times demand. No cell crosses the date line, so their means lie in it.
    moments: [f64; 2],
    largest: Option<(f64, &'a Place)>,
    seated: BTreeMap<ClusterId, f64>,
}

impl From<Location> for Coordinates {
    fn from(Location { latitude, longitude }: Location) -> Self {
        Self { latitude, longitude }
    }
}

impl<'a> Grid<'a> {
    /// The finest on which these take few enough cells.
    pub fn fitting(locations: impl Iterator<Item = Location>) -> Self {
        let mut used: HashSet<_> = locations.map(|location| cell_of(location, 0)).collect();
        let mut doublings = 0;
        while used.len() > MAX_PLACES {
            used = used.into_iter().map(|cell| cell.map(|index| index >> 1)).collect();
            doublings += 1;
        }
        Self { doublings, cells: HashMap::default(), unlocated: 0.0 }
    }

    /// `demand` is above zero.
    pub fn add(&mut self, place: &'a Place, seat: ClusterId, demand: f64, is_spilled: bool) {
        let Some(location) = place.location else {
            self.unlocated += demand;
            return;
        };
        let cell = self.cells.entry(cell_of(location, self.doublings)).or_default();
        cell.demand += demand;
        cell.spilled += if is_spilled { demand } else { 0.0 };
        cell.moments[0] += demand * location.latitude;
        cell.moments[1] += demand * location.longitude;
        cell.largest = cell.largest.filter(|largest| largest.0 >= demand).or(Some((demand, place)));
        *cell.seated.entry(seat).or_default() += demand;
    }

    /// Largest first.
    pub fn places(self, name_of: impl Fn(ClusterId) -> String) -> Vec<DemandPlace> {
        let places = self.cells.into_values().map(|Cell { demand, spilled, moments, largest, seated }| {
            let named = largest.map(|(_, place)| Place { continent: None, location: None, ..place.clone() });
            DemandPlace {
                name: named.filter(|place| *place != Place::default()).map(|place| place.to_string()),
                location: Coordinates { latitude: moments[0] / demand, longitude: moments[1] / demand },
                demand,
                spilled,
                cluster: seated.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).map(|seat| name_of(seat.0)),
            }
        });
        let mut places: Vec<_> = places.collect();
        places.sort_unstable_by(|a, b| b.demand.total_cmp(&a.demand));
        places
    }
}

fn cell_of(Location { latitude, longitude }: Location, doublings: u32) -> [u16; 2] {
    [latitude + 90.0, longitude + 180.0].map(|degrees| degrees as u16 >> doublings)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn place(latitude: f64, longitude: f64, country: Option<&[u8; 2]>) -> Place {
        Place { location: Some(Location { latitude, longitude }), country: country.copied(), ..Place::default() }
    }

    #[test]
    fn neighbours_are_one_place_at_their_centre_of_demand() {
        let places = [place(50.0, 7.0, Some(b"BE")), place(50.5, 7.5, Some(b"DE")), place(-33.0, 151.0, None)];
        let (mut grid, nowhere) = (Grid::fitting(places.iter().filter_map(|place| place.location)), Place::default());
        grid.add(&places[0], ClusterId(0), 1.0, true);
        grid.add(&places[1], ClusterId(1), 3.0, false);
        grid.add(&places[2], ClusterId(2), 2.0, false);
        grid.add(&nowhere, ClusterId(0), 5.0, false);
        assert_eq!(grid.unlocated, 5.0);
        assert_eq!(
            serde_json::json!(grid.places(|cluster| cluster.0.to_string())),
            serde_json::json!([
                {"name": "DE", "location": {"latitude": 50.375, "longitude": 7.375},
                 "demand": 4.0, "spilled": 1.0, "cluster": "1"},
                {"name": null, "location": {"latitude": -33.0, "longitude": 151.0},
                 "demand": 2.0, "spilled": 0.0, "cluster": "2"},
            ])
        );
    }

    #[test]
    fn whole_earth_fits_and_loses_no_demand() {
        let degrees = (-90..=90).flat_map(|north| (-180..=180).step_by(3).map(move |east| (north, east)));
        let everywhere: Vec<_> = degrees.map(|(north, east)| place(north.into(), east.into(), None)).collect();
        let mut grid = Grid::fitting(everywhere.iter().filter_map(|place| place.location));
        everywhere.iter().for_each(|place| grid.add(place, ClusterId(0), 1.0, false));
        let places = grid.places(|_| String::new());
        assert!((200..=300).contains(&places.len()), "{}", places.len());
        assert_eq!(places.iter().map(|place| place.demand).sum::<f64>(), everywhere.len() as f64);
    }
}
