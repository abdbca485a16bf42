//! A memory limit covers all that a call allocates but its results, for each kind of operand with each ability.

use std::io;
use std::ops::Range;

use einloom::{ArrayLike, Element, Network, Options, Semiring, Settings, Sink, Source, cast, conj, real, streamed};
use ndarray::{Array2, ArrayD, ArrayViewD, ArrayViewMutD};
use num_complex::Complex64;

use crate::CACHES;

const LIMIT: u64 = 1 << 20;
/// The large operand has twice the limit even at a byte for each element.
const ROWS: usize = 1500;
const COLUMNS: usize = 1400;
const FEW: usize = 12;

fn number((row, column): (usize, usize)) -> u8 {
    ((row * 7 + column * 3) % 5) as u8
}

/// A matrix in no memory, which takes a copy of each block as a file's library would.
struct File;

impl Source<f32> for File {
    fn shape(&self) -> Vec<usize> {
        vec![ROWS, COLUMNS]
    }
    fn read(&self, block: &[Range<usize>], mut numbers: ArrayViewMutD<'_, f32>) -> io::Result<()> {
        let at = |(row, column)| number((block[0].start + row, block[1].start + column)).into();
        numbers.assign(&Array2::from_shape_fn((block[0].len(), block[1].len()), at));
        Ok(())
    }
}

impl<T: Clone> Sink<T> for File {
    fn shape(&self) -> Vec<usize> {
        vec![ROWS, COLUMNS]
    }
    fn write(&mut self, _: &[Range<usize>], numbers: ArrayViewD<'_, T>) -> io::Result<()> {
        std::hint::black_box(numbers.to_owned());
        Ok(())
    }
}

/// `call` returns its results, whose bytes are not counted.
fn keeps_to_the_limit<T>(case: (&str, &str), call: impl FnOnce() -> einloom::Result<Vec<ArrayD<T>>>) {
    einloom::clear_cache();
    let mut results = Vec::new();
    let counted = allocation_counter::measure(|| results = call().unwrap_or_else(|error| panic!("{case:?}: {error}")));
    let taken = counted.bytes_max - results.iter().map(|result| (result.len() * size_of::<T>()) as u64).sum::<u64>();
    assert!(taken <= LIMIT, "{case:?} took {taken} bytes");
}

fn settings() -> Settings {
    Settings::default().threads(1).memory_limit(LIMIT)
}

fn with_each_ability<T: Element + From<f64>>(kind: &str, large: &dyn ArrayLike<T>) {
    let array = |shape: (usize, usize)| Array2::from_shape_fn(shape, |at| T::from(number(at).into()));
    let (thin, small, mut out, mut whole) =
        (array((COLUMNS, FEW)), array((FEW, FEW)), array((ROWS, FEW)), array((ROWS, COLUMNS)));
    let (chain, operands, two) = ("ij,jk,kl->il", [large, &thin, &small], T::from(2.0));
    let (scaling, scaled, within) = ("ij,kl->ij", [large, &small], Options::default().settings(settings()));
    let measure = |ability: &str, call: &mut dyn FnMut() -> einloom::Result<Vec<ArrayD<T>>>| {
        keeps_to_the_limit((kind, ability), call)
    };

    measure("plain", &mut || Ok(vec![within.contract(chain, &operands)?]));
    measure("large result", &mut || Ok(vec![within.contract(scaling, &scaled)?]));
    measure("out", &mut || within.contract_into(scaling, &scaled, &mut whole).map(|()| vec![]));
    measure("factors", &mut || within.accumulate(two, scaling, &scaled, two, &mut whole).map(|()| vec![]));
    measure("sink", &mut || within.contract_to(scaling, &scaled, &mut File).map(|()| vec![]));
    measure("stripped", &mut || Ok(vec![within.contract_stripped(chain, &operands)?.mantissa]));
    measure("large stripped", &mut || Ok(vec![within.contract_stripped(scaling, &scaled)?.mantissa]));
    measure("three products", &mut || Ok(vec![within.clone().three_products(true).contract(chain, &operands)?]));
    measure("simplified", &mut || {
        within.clone().simplify(true).contract_into(chain, &operands, &mut out).map(|()| vec![])
    });
    measure("gradients", &mut || {
        let (value, mut gradients) = within.gradients(chain, &operands, &[0, 1, 2], Some(&out))?;
        gradients.push(value);
        Ok(gradients)
    });
    measure("stripped gradients", &mut || {
        let (value, gradients) = within.gradients_stripped(chain, &operands, &[0, 2], Some(&out))?;
        Ok(gradients.into_iter().chain([value]).map(|stripped| stripped.mantissa).collect())
    });
    measure("constants", &mut || {
        let plan = Network::parse(chain, &[[ROWS, COLUMNS], [COLUMNS, FEW], [FEW, FEW]])?.plan()?;
        plan.expression().constant(2, &small).compile_with(&settings())?.run(&[large, &thin])
    });
    for semiring in [Semiring::MaxPlus, Semiring::LogSumExp] {
        if size_of::<T>() == size_of::<f64>() {
            let within = within.clone().semiring(semiring);
            measure(&semiring.to_string(), &mut || Ok(vec![within.contract(chain, &operands)?]));
        }
    }
}

#[test]
fn a_limit_covers_each_kind_of_operand_with_each_ability() {
    let _alone = CACHES.lock();
    let bytes = Array2::from_shape_fn((ROWS, COLUMNS), number);
    let floats = bytes.mapv(f64::from);
    with_each_ability::<f64>("as it is", &floats);
    with_each_ability::<f64>("needs rescaling", &(&floats * 1e200));
    with_each_ability::<f64>("cast", &cast(&bytes).unwrap());
    with_each_ability::<f64>("streamed", &cast::<_, f32>(streamed(File)).unwrap());
    with_each_ability::<Complex64>("real", &real(&floats));
    with_each_ability::<Complex64>("conjugated", &conj(floats.mapv(|number| Complex64::new(1.0, number))));
    with_each_ability::<Complex64>("streamed and real", &cast::<_, f32>(streamed(File)).unwrap());

    let within = Options::default().settings(settings());
    let truths = cast::<einloom::Truth, _>(&floats).unwrap();
    keeps_to_the_limit(("truth values", "plain"), || Ok(vec![within.contract("ij,ij->i", &[&truths; 2])?]));
    keeps_to_the_limit(("bytes", "plain"), || Ok(vec![within.contract("ij,kj->i", &[&bytes; 2])?]));
    #[cfg(feature = "half")]
    {
        let halves = bytes.mapv(half::f16::from);
        keeps_to_the_limit(("f16", "plain"), || Ok(vec![within.contract("ij,ij->i", &[&halves; 2])?]));
        keeps_to_the_limit(("f16", "large result"), || Ok(vec![within.contract("ij,ij->ij", &[&halves; 2])?]));
    }
    #[cfg(feature = "exact")]
    {
        let whole = bytes.mapv(|number| i64::from(number) << 40);
        let plan = Network::parse("ij,ij->", &[whole.shape(); 2]).unwrap().plan().unwrap();
        keeps_to_the_limit(("integers", "exact"), || Ok(vec![plan.contract_exact(&[&whole; 2], &settings())?]));
    }
}
