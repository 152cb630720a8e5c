//! Measures the map: how ranking grows with the clusters, how loading grows with the networks, and, on the city
//! database in `$USHER_TEST_CITY_DB`, what wide scopes cost in round trip.

mod city;
mod growth;
mod setup;
mod transport;

use std::path::Path;

use anyhow::Result;

fn main() -> Result<()> {
    if let [_, flag, folder] = &Vec::from_iter(std::env::args())[..]
        && flag == growth::LOAD_FLAG
    {
        return growth::load_alone(Path::new(folder));
    }
    // The city goes first, so that the peak of the process is its own.
    match std::env::var("USHER_TEST_CITY_DB") {
        Ok(database) => city::run(&database)?,
        Err(_) => {
            println!("USHER_TEST_CITY_DB names no city database, so its load, scopes and round trips are not measured.")
        }
    }
    growth::run()
}
