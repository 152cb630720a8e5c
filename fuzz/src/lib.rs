//! What the fuzz targets check. Each `check` takes any bytes, and panics on a fault.
//!
//! This is also a test of the main package, which lints it and runs the seeds without libFuzzer.

pub mod fleet_message;
pub mod proxy_header;
pub mod query;
mod server;
mod signed;
pub mod zone_file;

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    fn check_seeds(target: &str, check: fn(&[u8])) {
        let folder = Path::new(file!()).with_file_name("../seeds").join(target);
        let seeds: Vec<_> = fs::read_dir(folder).unwrap().map(|seed| fs::read(seed.unwrap().path()).unwrap()).collect();
        assert!(!seeds.is_empty());
        seeds.iter().for_each(|seed| check(seed));
    }

    #[test]
    fn every_seed_passes_the_checks_of_its_target() {
        check_seeds("fleet_message", super::fleet_message::check);
        check_seeds("proxy_header", super::proxy_header::check);
        check_seeds("query", super::query::check);
        check_seeds("zone_file", super::zone_file::check);
    }
}
