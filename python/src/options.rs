//! A call's options, converted for the library.

use einloom::{Order, Semiring, Settings};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::plan::{Foreign, Plan};

/// What the package's `Arithmetic` holds.
#[derive(FromPyObject)]
pub struct Arithmetic {
    semiring: String,
    strip_exponent: bool,
    three_products: bool,
}

#[pyclass(frozen, module = "einloom._core")]
pub struct Options {
    pub inner: einloom::Options,
    pub settings: Settings,
    pub memory_limit: Option<u64>,
    /// The function that finds orders, unless the library does.
    pub search: Option<Py<PyAny>>,
    pub is_sum_product: bool,
    pub strip_exponent: bool,
}

#[pymethods]
impl Options {
    /// `optimize` is a plan, or a function from a network to its plan.
    #[new]
    fn new(
        arithmetic: Arithmetic,
        memory_limit: Option<u64>,
        optimize: Option<Bound<'_, PyAny>>,
        order: char,
        simplify: Option<bool>,
    ) -> PyResult<Options> {
        let Arithmetic { semiring: name, strip_exponent, three_products } = arithmetic;
        let Some(&semiring) = Semiring::ALL.iter().find(|semiring| semiring.name() == name) else {
            let names: Vec<&str> = Semiring::ALL.iter().map(|semiring| semiring.name()).collect();
            return Err(PyValueError::new_err(format!(
                "there is no semiring '{name}': use one of {}",
                names.join(", ")
            )));
        };
        let settings = Settings::default().semiring(semiring).three_products(three_products);
        let settings = memory_limit.into_iter().fold(settings, Settings::memory_limit);
        let order = match order {
            'F' => Order::ColumnMajor,
            'K' => Order::LikeOperands,
            _ => Order::RowMajor,
        };
        let inner = einloom::Options::default().settings(settings.clone()).order(order);
        let inner = simplify.into_iter().fold(inner, einloom::Options::simplify);
        let (inner, search) = match optimize.as_ref().map(|optimize| (optimize, optimize.cast::<Plan>())) {
            None => (inner, None),
            Some((_, Ok(plan))) => (inner.plan(&plan.get().inner), None),
            Some((search, Err(_))) => {
                (inner.optimizer(Foreign(search.clone().unbind())), Some(search.clone().unbind()))
            }
        };
        let is_sum_product = semiring == Semiring::SumProduct;
        Ok(Options { inner, settings, memory_limit, search, is_sum_product, strip_exponent })
    }
}
