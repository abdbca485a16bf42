//! Reading a value of the wrong form without ending the file.
//!
//! A newer file must be refused by its version, which may be its last key. So a value that does not fit is skipped,
//! and the complaint waits until the value is wanted. Only a limit that is passed ends the reading at once.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, IgnoredAny, MapAccess, SeqAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer};

use crate::Error;

/// A value, or the complaint about what stood in its place.
pub(super) type Found<T> = Result<T, String>;

/// What a list in a file counts, and how many it may hold. Lists are refused as they are read, before they fill memory.
#[derive(Clone, Copy)]
pub(super) struct Limit {
    pub what: &'static str,
    pub most: usize,
}

impl Limit {
    pub fn check<E: de::Error>(self, count: usize) -> Result<(), E> {
        if count > self.most { Err(E::custom(Error::TooMany { what: self.what, limit: self.most })) } else { Ok(()) }
    }
}

/// A type that is read from some kinds of value. It complains of the others.
pub(super) trait Form: Sized {
    const EXPECTED: &'static str;

    fn mismatch(found: Unexpected) -> Found<Self> {
        Err(format!("expected {}, but found {found}", Self::EXPECTED))
    }

    fn from_integer(value: i128) -> Found<Self> {
        Self::mismatch(Unexpected::Other(&format!("the integer {value}")))
    }

    fn from_float(value: f64) -> Found<Self> {
        Self::mismatch(Unexpected::Float(value))
    }

    fn from_text<E: de::Error>(text: &str) -> Result<Found<Self>, E> {
        Ok(Self::mismatch(Unexpected::Str(text)))
    }

    /// It may leave items unread, if it complains.
    fn from_list<'de, A: SeqAccess<'de>>(_: &mut A) -> Result<Found<Self>, A::Error> {
        Ok(Self::mismatch(Unexpected::Other("a list")))
    }

    /// It may leave entries unread, if it complains.
    fn from_map<'de, A: MapAccess<'de>>(_: &mut A) -> Result<Found<Self>, A::Error> {
        Ok(Self::mismatch(Unexpected::Other("an object")))
    }
}

pub(super) struct Lenient<T>(pub Found<T>);

impl<'de, T: Form> Deserialize<'de> for Lenient<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Reader(PhantomData)).map(Lenient)
    }
}

struct Reader<T>(PhantomData<T>);

impl<'de, T: Form> Visitor<'de> for Reader<T> {
    type Value = Found<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(T::EXPECTED)
    }

    fn visit_unit<E>(self) -> Result<Found<T>, E> {
        Ok(T::mismatch(Unexpected::Other("null")))
    }

    fn visit_bool<E>(self, value: bool) -> Result<Found<T>, E> {
        Ok(T::mismatch(Unexpected::Bool(value)))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Found<T>, E> {
        Ok(T::from_integer(value.into()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Found<T>, E> {
        Ok(T::from_integer(value.into()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Found<T>, E> {
        Ok(T::from_float(value))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Found<T>, E> {
        T::from_text(text)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Found<T>, A::Error> {
        let found = T::from_list(&mut items)?;
        let skipped = || -> Result<(), A::Error> {
            while found.is_err() && items.next_element::<IgnoredAny>()?.is_some() {}
            Ok(())
        };
        with_complaint(skipped, &found)?;
        Ok(found)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Found<T>, A::Error> {
        let found = T::from_map(&mut entries)?;
        let skipped = || -> Result<(), A::Error> {
            while found.is_err() && entries.next_entry::<IgnoredAny, IgnoredAny>()?.is_some() {}
            Ok(())
        };
        with_complaint(skipped, &found)?;
        Ok(found)
    }
}

/// If the rest of a wrong value cannot even be skipped, the first fault is the one to report.
fn with_complaint<T, E: de::Error>(mut skip: impl FnMut() -> Result<(), E>, found: &Found<T>) -> Result<(), E> {
    skip().map_err(|error| found.as_ref().err().map_or(error, E::custom))
}

/// Collects items up to the first complaint, while their number and their total weight stay within limits.
pub(super) fn collect<T, E: de::Error>(
    mut next: impl FnMut() -> Result<Option<Found<T>>, E>,
    [number, weight]: [Limit; 2],
    weigh: impl Fn(&T) -> usize,
) -> Result<Found<Vec<T>>, E> {
    let (mut items, mut total) = (Vec::new(), 0);
    while let Some(found) = next()? {
        match found {
            Ok(item) => items.push(item),
            Err(complaint) => return Ok(Err(complaint)),
        }
        total += weigh(&items[items.len() - 1]);
        number.check(items.len())?;
        weight.check(total)?;
    }
    Ok(Ok(items))
}

/// The next item of a list.
pub(super) fn item<'de, T: Form, A: SeqAccess<'de>>(items: &mut A) -> Result<Option<Found<T>>, A::Error> {
    Ok(items.next_element()?.map(|Lenient(found)| found))
}
