//! Any database gets errors that can be shown, or gives a map.

use crate::world::check_map_file;

pub fn check(bytes: &[u8]) {
    check_map_file(bytes, |map, file| (map.geo, map.asn) = (Some(file.clone()), Some(file)));
}
