//! Rebuilds the files of `geo-data/` from DB-IP City Lite. `geo-data/README.md` has the command and the formats.

mod gazetteer;
mod simplify;
mod survey;
mod world;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail};

fn main() -> Result<()> {
    let [_, database, folder] = &std::env::args().collect::<Vec<_>>()[..] else {
        bail!("usage: rebuild-geo-data DBIP-CITY-LITE.mmdb geo-data");
    };
    let survey = survey::Survey::read(Path::new(database)).with_context(|| format!("cannot read {database}"))?;
    let path = |name: &str| Path::new(folder).join(name);
    let previous = fs::read_to_string(path("places.tsv")).context("cannot read the region codes in places.tsv")?;
    fs::write(path("places.tsv"), gazetteer::places(&survey, &previous))?;
    fs::write(path("cities.tsv"), gazetteer::cities(&survey))?;
    fs::write(path("world.bin"), world::table(&survey)?)?;
    Ok(())
}
