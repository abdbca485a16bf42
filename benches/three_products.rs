//! What three real products save in a complex one, and the most that a level of Strassen's method could save:
//! `cargo bench --bench three_products`.

use std::time::Duration;

use einloom::timing::{Float, median_seconds, random_operands};
use einloom::{Network, Result, Settings};
use num_complex::{Complex32, Complex64};

const TIME: Duration = Duration::from_millis(150);
/// The two ways are timed alternately so many times, and the least of each counts.
const ROUNDS: usize = 3;
/// The products of half the size that Strassen's method takes.
const STRASSEN_PRODUCTS: usize = 7;

/// A batch of square matrix products.
struct Products {
    count: usize,
    side: usize,
    three_products: bool,
}

/// How many times as fast `other` is as one plain product.
fn lead<T: Float>(side: usize, other: Products) -> Result<f64> {
    let prepare = |Products { count, side, three_products }| -> Result<_> {
        let network = Network::parse("bij,bjk->bik", &[[count, side, side]; 2])?;
        let mut contraction = network.plan()?.compile_with::<T>(&Settings::default().three_products(three_products))?;
        let (operands, mut out) = (random_operands::<T>(&network, 0)?, contraction.zeros()?);
        Ok(move || contraction.run_into(&operands, &mut out))
    };
    let (mut plain, mut other) = (prepare(Products { count: 1, side, three_products: false })?, prepare(other)?);
    let (mut plain_seconds, mut other_seconds) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..ROUNDS {
        plain_seconds = plain_seconds.min(median_seconds(TIME, &mut plain)?);
        other_seconds = other_seconds.min(median_seconds(TIME, &mut other)?);
    }
    Ok(plain_seconds / other_seconds)
}

fn main() -> Result<()> {
    println!(
        "{:>5} {:>22} {:>22} {:>30}",
        "side", "three products, c64", "three products, c128", "seven halves, no sums, f64"
    );
    for side in [128, 256, 500, 1000, 2000] {
        let three = || Products { count: 1, side, three_products: true };
        let halves = Products { count: STRASSEN_PRODUCTS, side: side / 2, three_products: false };
        let (single, double) = (lead::<Complex32>(side, three())?, lead::<Complex64>(side, three())?);
        println!("{side:>5} {single:>21.2}x {double:>21.2}x {:>29.2}x", lead::<f64>(side, halves)?);
    }
    Ok(())
}
