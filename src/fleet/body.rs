//! The body of a message: a struct's fields in postcard, which gives them no names.
//!
//! Releases can still differ in a fleet. A field is added at the end of the outermost struct, with `#[serde(default)]`.
//! An earlier release stops reading before it, and a later one takes the default where the body ends early. Nothing
//! within a field may ever change.

use bytes::Bytes;
use serde::Serialize;
use serde::de::value::SeqAccessDeserializer;
use serde::de::{DeserializeOwned, DeserializeSeed, SeqAccess};

/// What is left of a body.
struct Fields<'a>(&'a [u8]);

pub fn encode(value: &impl Serialize) -> Bytes {
    let encoded = postcard::to_allocvec(value);
    encoded.inspect_err(|error| tracing::error!(%error, "cannot encode a message")).unwrap_or_default().into()
}

/// `T` is a struct with named fields.
pub fn decode<T: DeserializeOwned>(body: &[u8]) -> postcard::Result<T> {
    T::deserialize(SeqAccessDeserializer::new(Fields(body)))
}

impl<'de> SeqAccess<'de> for Fields<'de> {
    type Error = postcard::Error;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> postcard::Result<Option<T::Value>> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let mut deserializer = postcard::Deserializer::from_bytes(self.0);
        let field = seed.deserialize(&mut deserializer)?;
        self.0 = deserializer.finalize()?;
        Ok(Some(field))
    }
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Earlier {
        name: String,
        counts: Vec<u32>,
    }

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Later {
        name: String,
        counts: Vec<u32>,
        #[serde(default)]
        rate: f64,
    }

    #[test]
    fn releases_read_each_other_across_an_added_field() {
        let earlier = Earlier { name: "fra".to_owned(), counts: vec![1, 300] };
        let later = |rate| Later { name: "fra".to_owned(), counts: vec![1, 300], rate };
        assert_eq!(decode(&encode(&later(2.5))), Ok(later(2.5)));
        assert_eq!(decode(&encode(&earlier)), Ok(later(0.0)));
        assert_eq!(decode(&encode(&later(2.5))), Ok(earlier));
    }

    #[test]
    fn body_may_end_only_before_an_added_field() {
        let body = encode(&Later { name: "fra".to_owned(), counts: vec![1, 300], rate: 2.5 });
        let whole: Vec<_> = (0..=body.len()).filter(|&end| decode::<Later>(&body[..end]).is_ok()).collect();
        assert_eq!(whole, [8, 16]);
    }
}
