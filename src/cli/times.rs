//! Reads an option's time, such as `30s`.

use std::ops::RangeInclusive;
use std::time::Duration;

pub fn within(range: RangeInclusive<Duration>) -> impl Fn(&str) -> Result<Duration, String> + Clone {
    move |text| {
        let [least, most] = [*range.start(), *range.end()].map(humantime::format_duration);
        let time = humantime::parse_duration(text).ok().filter(|time| range.contains(time));
        time.ok_or_else(|| format!("expected a time from {least} to {most}, with its unit"))
    }
}
