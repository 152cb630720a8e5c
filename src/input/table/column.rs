//! The columns that a table has, and the names that a header may give them.

/// A file without a header has its columns in the order that the caller lists them.
#[derive(Debug, Clone, Copy)]
pub struct Column {
    pub(super) name: &'static str,
    aliases: &'static [&'static str],
    /// A header without it is an error.
    pub(super) needs_heading: bool,
    /// A row without it is an error.
    pub(super) needs_value: bool,
}

impl Column {
    /// The column that every table has.
    pub const PREFIX: Self = Self::required("prefix", &["ip_prefix", "network", "subnet", "cidr", "ip", "address"]);

    /// A row in which it is empty is reported, and never reaches the caller.
    pub const fn required(name: &'static str, aliases: &'static [&'static str]) -> Self {
        Self { name, aliases, needs_heading: true, needs_value: true }
    }

    pub const fn optional(name: &'static str, aliases: &'static [&'static str]) -> Self {
        Self { name, aliases, needs_heading: false, needs_value: false }
    }

    /// For a column in which an empty cell means something, which a header must not say of every row by a slip.
    pub const fn in_every_header(self) -> Self {
        Self { needs_heading: true, ..self }
    }

    /// A unit in brackets or a comment may follow the name, as in `Latitude (deg)`.
    pub(super) fn is_named(&self, heading: &str) -> bool {
        let bare = heading.split(['(', '[', '#']).next().unwrap_or(heading);
        self.names().any(|name| same_name(heading, name) || same_name(bare, name))
    }

    /// By its own name, and not by an alias.
    pub(super) fn is_named_exactly(&self, heading: &str) -> bool {
        same_name(heading, self.name)
    }

    /// As `Loss rate` and `los` do `loss`.
    pub(super) fn is_resembled_by(&self, heading: &str) -> bool {
        let is_slip = |word: &str, name: &str| {
            let allowed = usize::from(name.len() > 3);
            word.len() <= name.len() + allowed && strsim::osa_distance(&word.to_lowercase(), name) <= allowed
        };
        let mut words = heading.split(|letter: char| !letter.is_alphanumeric());
        words.any(|word| self.names().any(|name| name.len() > 2 && is_slip(word, name)))
    }

    fn names(&self) -> impl Iterator<Item = &'static str> {
        std::iter::once(self.name).chain(self.aliases.iter().copied())
    }
}

/// `ms` for `RTT (ms)` or `RTT [ms]`, and `%` for `Loss %`.
pub fn unit_in(heading: &str) -> &str {
    match heading.split(['(', '[', ')', ']']).nth(1) {
        Some(unit) => unit.trim().trim_start_matches("in "),
        None if heading.contains('%') => "%",
        None => "",
    }
}

/// `RTT (ms)` is `rtt_ms`.
fn same_name(one: &str, other: &str) -> bool {
    fn letters(text: &str) -> impl Iterator<Item = char> {
        text.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_lowercase())
    }
    letters(one).eq(letters(other))
}
