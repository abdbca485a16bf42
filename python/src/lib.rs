//! `einloom._core`: converts between NumPy's arrays and the library's. The package's Python files convert the rest.

#![deny(unsafe_code)]

mod arithmetic;
#[allow(unsafe_code)]
mod arrays;
#[allow(unsafe_code)]
mod callback;
mod calls;
mod element;
mod expression;
mod guest;
mod inference;
mod joint;
mod mixed;
mod plan;
mod search;
mod warnings;

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use crate::calls::{
        clear_cache, contract, cores, num_threads, set_cache_limit, set_num_threads, simplify, tensordot, try_contract,
        try_einsum, view,
    };
    #[pymodule_export]
    use crate::expression::Compiled;
    #[pymodule_export]
    use crate::inference::{best_assignment, contract_exact};
    #[pymodule_export]
    use crate::joint::{Joint, gradients};
    #[pymodule_export]
    use crate::plan::{Network, Plan};
    #[pymodule_export]
    use crate::search::optimize;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_init]
    fn start(module: &pyo3::Bound<'_, pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        crate::warnings::listen(module.py())
    }
}
