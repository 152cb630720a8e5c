//! The file that carries what the control loop has learned over a restart.

use std::io::ErrorKind;
use std::time::{Duration, SystemTime};

use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use super::folder::{StateDir, WriteError};

const NAME: &str = "demand.json";

/// Raised whenever the contents change their meaning.
const FORMAT: u32 = 1;

/// Demand follows the time of day, so older figures would mislead.
const MAX_AGE: Duration = Duration::from_hours(1);

#[derive(Serialize, Deserialize)]
struct Saved<T> {
    format: u32,
    at: SystemTime,
    learned: T,
}

#[derive(Debug, thiserror::Error)]
#[error("{path} is ignored, and demand is measured anew: {cause}")]
pub struct UnusableDemand {
    path: String,
    cause: String,
}

pub fn save_demand(folder: &StateDir, learned: &impl Serialize, now: SystemTime) -> Result<(), WriteError> {
    let saved = Saved { format: FORMAT, at: now, learned };
    folder.write(NAME, &serde_json::to_vec(&saved).expect("keys are names, and the clock is past 1970"))
}

/// `None` if nothing has been saved.
pub fn load_demand<T: DeserializeOwned>(folder: &StateDir, now: SystemTime) -> Result<Option<T>, UnusableDemand> {
    let path = folder.path_of(NAME);
    let unusable = |cause: String| UnusableDemand { path: path.display().to_string(), cause };
    let damaged = |error: serde_json::Error| unusable(format!("it is damaged ({error})"));
    let bytes = match std::fs::read(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        result => result.map_err(|error| unusable(error.to_string()))?,
    };
    let Saved::<IgnoredAny> { format, at, .. } = serde_json::from_slice(&bytes).map_err(damaged)?;
    if format != FORMAT {
        return Err(unusable(format!("it has format {format}, and this usher reads format {FORMAT}")));
    }
    if now.duration_since(at).is_ok_and(|age| age > MAX_AGE) {
        return Err(unusable("it is more than an hour old".to_owned()));
    }
    serde_json::from_slice(&bytes).map(|saved: Saved<T>| Some(saved.learned)).map_err(damaged)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_recent_whole_file_of_this_format_is_read() {
        let root = tempfile::tempdir().unwrap();
        let (folder, now) = (StateDir::new(root.path()), SystemTime::now());
        let load = |at| load_demand::<u8>(&folder, at).map_err(|error| error.to_string());
        assert_eq!(load(now), Ok(None));
        save_demand(&folder, &7, now).unwrap();
        assert_eq!(load(now), Ok(Some(7)));
        assert!(load(now + Duration::from_hours(2)).unwrap_err().contains("an hour old"));

        let text = std::fs::read_to_string(folder.path_of(NAME)).unwrap();
        for (text, cause) in [(&text[..20], "damaged"), (&text.replace("\"format\":1", "\"format\":9"), "format 9")] {
            folder.write(NAME, text.as_bytes()).unwrap();
            assert!(load(now).unwrap_err().contains(cause), "{text}");
        }
    }
}
