//! What the fuzz targets check. Each `check` takes any bytes, and panics on a fault.
//!
//! This is also a test of the main package, which lints it and runs the seeds without libFuzzer.

pub mod agent_source;
pub mod config;
mod files;
pub mod fleet_body;
pub mod fleet_message;
pub mod gdnsd;
pub mod key_file;
pub mod maxmind;
pub mod proxy_header;
pub mod query;
pub mod redirect;
pub mod scenario;
mod server;
mod signed;
pub mod sock_diag;
pub mod stored;
pub mod table;
mod world;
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
        check_seeds("agent_source", super::agent_source::check);
        check_seeds("config", super::config::check);
        check_seeds("fleet_body", super::fleet_body::check);
        check_seeds("fleet_message", super::fleet_message::check);
        check_seeds("gdnsd", super::gdnsd::check);
        check_seeds("key_file", super::key_file::check);
        check_seeds("maxmind", super::maxmind::check);
        check_seeds("proxy_header", super::proxy_header::check);
        check_seeds("query", super::query::check);
        check_seeds("redirect", super::redirect::check);
        check_seeds("scenario", super::scenario::check);
        check_seeds("sock_diag", super::sock_diag::check);
        check_seeds("stored", super::stored::check);
        check_seeds("table", super::table::check);
        check_seeds("zone_file", super::zone_file::check);
    }
}
