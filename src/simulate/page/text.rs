//! Names and numbers as the page writes them.

/// Safe in HTML and XML, in text and in attributes. XML cannot hold most control characters even when escaped.
pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\'' => escaped.push_str("&#39;"),
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => escaped.push(' '),
            _ => escaped.push(character),
        }
    }
    escaped
}

/// SVG text does not wrap.
pub fn shorten(text: &str, most: usize) -> String {
    if text.chars().count() <= most { text.to_owned() } else { text.chars().take(most - 1).chain(['…']).collect() }
}

/// The name of a strategy, for a reader who has not seen the command line.
pub fn strategy(name: &str) -> &str {
    match name {
        crate::simulate::NO_HOME => "usher without home",
        "nearest" => "nearest healthy site",
        "shedding" => "on/off shedding",
        "rotation" => "DNS rotation",
        _ => name,
    }
}

/// A share that is not zero is never shown as zero.
pub fn percent(share: f64) -> String {
    match 100.0 * share {
        0.0 => "0%".to_owned(),
        ..0.01 => "under 0.01%".to_owned(),
        value @ ..1.0 => format!("{value:.2}%"),
        value @ ..100.0 => format!("{value:.1}%"),
        value => format!("{value:.0}%"),
    }
}

pub fn milliseconds(value: f64) -> String {
    format!("{value:.1} ms")
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// In the largest unit that is exact.
pub fn span(seconds: u64) -> String {
    match seconds {
        0 => "0".to_owned(),
        _ if seconds.is_multiple_of(3600) => format!("{} h", seconds / 3600),
        _ if seconds.is_multiple_of(60) => format!("{} min", seconds / 60),
        _ => format!("{seconds} s"),
    }
}
