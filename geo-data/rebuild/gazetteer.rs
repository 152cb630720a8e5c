//! Writes the centres of countries, regions and cities.

use std::collections::{BTreeMap, HashMap};

use crate::survey::{Survey, centre, largest, weight};

const CREDIT: &str = "# Derived from DB-IP City Lite (https://db-ip.com), CC BY 4.0. See README.md.\n";

/// A smaller city gets its region's centre. This keeps the file to about 200 kB.
const MAX_CITIES: usize = 5_000;

/// A region with a /12 of IPv4 is worth a reminder that it has no code.
const LARGE_REGION: f64 = (1 << 20) as f64;

/// DB-IP has no region codes, so they and the rows that hold only a code are carried over from `previous`.
pub fn places(survey: &Survey, previous: &str) -> String {
    let mut by_country = BTreeMap::<&str, Vec<String>>::new();
    for (country, towns) in survey.group(|town| town.country.as_str()) {
        by_country.insert(country, vec![format!("{country}\t{}\t{}\n", largest(&towns).continent, centre(&towns))]);
    }

    let mut codes = HashMap::new();
    let mut unnamed = Vec::new();
    for line in previous.lines().filter(|line| !line.starts_with('#')) {
        match line.split('\t').collect::<Vec<_>>()[..] {
            [country, within, _, _, code, name] => _ = codes.insert((country, name), (within, code)),
            [country, _, _, _, _] => unnamed.push((country, line)),
            _ => {}
        }
    }

    // DB-IP spells some regions in several ways, and all of them get the same centre.
    let code_of = |country, name| codes.get(&(country, name)).copied().unwrap_or_default();
    let by_code = survey.group(|town| (town.country.as_str(), code_of(&town.country, &town.region).1));
    let by_name = survey.group(|town| (town.country.as_str(), town.region.as_str()));
    for ((country, name), towns) in by_name.iter().filter(|((_, name), _)| !name.is_empty()) {
        let (within, code) = code_of(country, name);
        if code.is_empty() && weight(towns) >= LARGE_REGION {
            println!("no code for {name}, {country}");
        }
        let centre = centre(if code.is_empty() { towns } else { &by_code[&(*country, code)] });
        by_country.entry(country).or_default().push(format!("{country}\t{within}\t{centre}\t{code}\t{name}\n"));
    }
    for (country, line) in unnamed {
        by_country.entry(country).or_default().push(format!("{line}\n"));
    }
    let header = "# country\twithin\tlatitude\tlongitude\tregion code\tregion name\n";
    [CREDIT, header].map(str::to_owned).into_iter().chain(by_country.into_values().flatten()).collect()
}

/// The largest first.
pub fn cities(survey: &Survey) -> String {
    let cities = survey.group(|town| (town.country.as_str(), town.region.as_str(), town.name.as_str()));
    let mut cities: Vec<_> = cities.into_iter().filter(|((_, _, name), _)| !name.is_empty()).collect();
    cities.sort_by(|(_, a), (_, b)| weight(b).total_cmp(&weight(a)));
    let rows = (cities.iter().take(MAX_CITIES))
        .map(|((country, region, name), towns)| format!("{country}\t{region}\t{name}\t{}\n", centre(towns)));
    [CREDIT, "# country\tregion\tcity\tlatitude\tlongitude\n"].map(str::to_owned).into_iter().chain(rows).collect()
}
