//! Shapes, sizes and times as people type them.

use std::time::Duration;

type Parsed<T> = Result<T, String>;

/// The shape of each operand.
#[derive(Clone, Debug, PartialEq)]
pub struct Shapes(pub Vec<Vec<usize>>);

/// `2x3`, `2 X 3` or `2×3`. Nothing, or `()`, is a scalar.
pub fn shape(text: &str) -> Parsed<Vec<usize>> {
    let length =
        |length: &str| length.trim().parse().map_err(|_| format!("'{}' is not a shape such as 2x3x4", text.trim()));
    if ["", "()"].contains(&text.trim()) { Ok(Vec::new()) } else { text.split(['x', 'X', '×']).map(length).collect() }
}

pub fn shapes(text: &str) -> Parsed<Shapes> {
    text.split(',').map(shape).collect::<Parsed<_>>().map(Shapes)
}

/// `64MiB` and `64M` count in 1024s, and `0.5GB` in 1000s.
pub fn bytes(text: &str) -> Parsed<u64> {
    let lower = text.trim().to_lowercase();
    let number = lower.trim_end_matches(char::is_alphabetic);
    let unit = &lower[number.len()..];
    let power = unit.chars().next().and_then(|prefix| "kmgtp".find(prefix)).map(|at| at as i32 + 1);
    let factor = match (power, unit.get(1..)) {
        (None, _) if ["", "b"].contains(&unit) => Some(1.0),
        (Some(power), Some("" | "i" | "ib")) => Some(1024f64.powi(power)),
        (Some(power), Some("b")) => Some(1000f64.powi(power)),
        _ => None,
    };
    let bytes = number.trim().parse::<f64>().ok().zip(factor).map(|(number, factor)| number * factor);
    bytes
        .filter(|bytes| (0.0..1.8e19).contains(bytes))
        .map(|bytes| bytes as u64)
        .ok_or("it is not a size such as 64MiB, 64M or 0.5GB".into())
}

/// `1000000`, `1e6` or `2^20`.
pub fn count(text: &str) -> Parsed<u64> {
    let text = text.trim().replace('_', "");
    let power =
        || text.split_once('^').and_then(|(base, power)| base.parse::<u64>().ok()?.checked_pow(power.parse().ok()?));
    let float = || text.parse::<f64>().ok().filter(|value| value.fract() == 0.0 && (0.0..1.8e19).contains(value));
    let count = text.parse().ok().or_else(power).or_else(|| float().map(|value| value as u64));
    count.ok_or("it is not a whole number below 2^64, such as 1000000, 1e6 or 2^20".into())
}

pub fn seconds(text: &str) -> Parsed<Duration> {
    let seconds = text.trim().trim_end_matches('s').parse::<f64>().ok().filter(|seconds| (0.0..=1e9).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("it is not a number of seconds from 0 to 1e9".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_is_read_and_nonsense_is_refused() {
        assert_eq!(
            shapes(" 2x3, 4 X 5 ,6×7,,()"),
            Ok(Shapes(vec![vec![2, 3], vec![4, 5], vec![6, 7], vec![], vec![]]))
        );
        assert!(["2x", "2 3", "-1", "2.5", "99999999999999999999"].iter().all(|text| shapes(text).is_err()));
        let sizes = ["64MiB", "64M", "64 mib", "0.5GB", "1e3", "12b", "1kB"].map(|text| bytes(text).unwrap());
        assert_eq!(sizes, [64 << 20, 64 << 20, 64 << 20, 500_000_000, 1000, 12, 1000]);
        assert!(["", "MiB", "-1M", "nan", "inf", "1e30", "64X", "1,5G", "1é"].iter().all(|text| bytes(text).is_err()));
        assert_eq!(["2^20", "1e6", "1_000"].map(|text| count(text).unwrap()), [1 << 20, 1_000_000, 1000]);
        assert!(count("2^64").is_err() && count("1.5").is_err() && seconds("-1").is_err() && seconds("nan").is_err());
    }
}
