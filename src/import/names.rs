//! Makes names that a config takes, and keeps them apart.

use foldhash::HashSet;

use crate::config::read::parse_name;

/// Leaves room, within the 63 bytes of a name, for a number that tells it from another.
const MAX_STEM_BYTES: usize = 56;

/// The names given so far to one kind of thing.
#[derive(Default)]
pub struct Namer(HashSet<String>);

impl Namer {
    /// `wish` itself if it is a name and free, else something like it.
    pub fn name(&mut self, wish: &str) -> String {
        if parse_name(wish).is_ok() && self.0.insert(wish.to_owned()) {
            return wish.to_owned();
        }
        let plain = wish.replace(|it: char| !it.is_ascii_alphanumeric() && !"-_.".contains(it), "-");
        let plain = plain.trim_start_matches(['-', '_', '.']);
        let stem = if plain.is_empty() { "unnamed" } else { &plain[..plain.len().min(MAX_STEM_BYTES)] };
        let (mut name, mut number) = (stem.to_owned(), 1);
        while !self.0.insert(name.clone()) {
            number += 1;
            name = format!("{stem}-{number}");
        }
        name
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_unless_they_are_taken_or_unfit() {
        let mut namer = Namer::default();
        let names = ["dc.1", "dc.1", "www/east", "www east", "_é"].map(|wish| namer.name(wish));
        assert_eq!(names, ["dc.1", "dc.1-2", "www-east", "www-east-2", "unnamed"]);
    }
}
